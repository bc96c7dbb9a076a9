import { drawDiagram } from "./diagram.js";
import { byId, html, request, show } from "./dom.js";
import { offerFaults } from "./faults.js";
import { drawRelays } from "./relay.js";
import { drawReport } from "./report.js";

const PERIOD_MS = 150, MOST_EVENTS = 80;

function setStatus(words, kind) {
  Object.assign(byId("status"), { textContent: words, className: `pill ${kind}` });
}

function drawEvents(relays) {
  const events = relays.flatMap((relay) => relay.events).reverse();
  events.sort((a, b) => b.time.localeCompare(a.time));
  const tone = (its) => its.event === "trip" ? "bad" : its.ok === false || ["blocked", "warning"].includes(its.event) ? "warn" : "";
  show(byId("events"), events.slice(0, MOST_EVENTS).map((its) =>
    html("li", { class: tone(its) }, html("time", { title: "UTC" }, its.time.slice(11, 23)), html("b", {}, its.ied), its.text)));
}

async function refresh() {
  const state = await request("api/state"), { relays, grid } = state;
  byId("title").textContent = grid?.title ?? relays.map((relay) => `${relay.kv} kV ${relay.topology} protection`).join(", ");
  if (relays.some((relay) => relay.tripping)) setStatus("TRIP", "bad");
  else if (state.unreachable.length) setStatus("A relay does not answer", "warn");
  else if (relays.every((relay) => relay.ready)) setStatus(relays.length ? "Protecting" : "Simulating", "good");
  else setStatus("Not ready to trip", "warn");
  drawDiagram(state, offerFaults(grid));
  drawRelays(relays);
  drawEvents(relays);
  await drawReport(relays);
}

for (;;) {
  await refresh().catch((error) => {
    setStatus("No connection: this is not live", "bad");
    console.error(error);
  });
  await new Promise((resume) => setTimeout(resume, PERIOD_MS));
}
