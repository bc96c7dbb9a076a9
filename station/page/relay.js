// One relay's card.

import { byId, html, relayPath, request, show } from "./dom.js";
import { amount, drawPhasors, drawWaves } from "./plots.js";

const cards = new Map();
const ARROWS = { forward: " →", reverse: " ←" };
const STEPS = {
  "dead-time": ["dead time", "warn"], closing: ["closing", "warn"], reclaim: ["reclosed", "good"],
  unsuccessful: ["locked out", "bad"], aborted: ["locked out", "bad"], "not-ready": ["not ready", "warn"],
};

function cardFor(ied) {
  if (!cards.has(ied)) {
    const card = byId("relay").content.firstElementChild.cloneNode(true);
    card.querySelector("h2").textContent = ied;
    offerSettings(ied, card);
    offerSwitching(ied, card.querySelector(".switching"));
    cards.set(ied, card);
  }
  return cards.get(ied);
}

function authorised(password) {
  return { Authorization: `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`:${password.value}`)))}` };
}

// Select, then operate: no single click moves a breaker.
function offerSwitching(ied, form) {
  const fields = form.elements;
  let command = null;
  for (const close of [false, true]) {
    fields[close ? "close" : "open"].addEventListener("click", () => {
      command = { breaker: fields.breaker.value, close };
      Object.assign(fields.confirm, { hidden: false, textContent: `Confirm: ${close ? "close" : "open"} ${command.breaker}` });
      fields.said.value = "";
    });
  }
  fields.confirm.addEventListener("click", async () => {
    if (!form.reportValidity()) return;
    fields.confirm.hidden = true;
    fields.said.value = await request(relayPath(ied, "breaker"), command, authorised(fields.password))
      .then((done) => `${done.breaker} is ${done.position}.`, (error) => error.message);
  });
}

function offerSettings(ied, card) {
  const form = card.querySelector(".settings"), fields = form.elements;
  let settings = [];
  const chosen = () => settings[fields.setting.selectedIndex];
  const describe = () => {
    fields.value.value = chosen().value;
    fields.said.value = `${chosen().meaning}: ${chosen().allowed}${chosen().adjustable ? "" : "; set in the SCL file"}`;
  };
  const load = async () => {
    const place = Math.max(fields.setting.selectedIndex, 0);
    settings = await request(relayPath(ied, "settings"));
    show(fields.setting, settings.map((its) => html("option", {}, `${its.circuit > 1 ? `${its.circuit}:` : ""}${its.name}`)));
    fields.setting.selectedIndex = place;
    describe();
  };
  card.querySelector("details").addEventListener("toggle", load);
  fields.setting.addEventListener("change", describe);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      const set = { [`${chosen().circuit}:${chosen().name}`]: fields.value.value };
      await request(relayPath(ied, "settings"), { set }, authorised(fields.password));
      await load();
      fields.said.value = "Changed.";
    } catch (error) {
      fields.said.value = error.message;
    }
  });
}

function badges(relay) {
  const pill = (words, kind) => html("span", { class: `pill ${kind}` }, words);
  const state = !relay.alive ? pill("Not running", "bad") : relay.tripping ? pill("TRIP", "bad")
    : relay.ready ? pill("In service", "good") : pill(`Not ready: ${relay.reason}`, "warn");
  const warnings = [...(relay.mod === "on" ? [] : [`Mode: ${relay.mod}`]), ...(relay.sim ? ["Simulation"] : []), ...new Set(relay.alarms)];
  const hz = relay.measurements.hz ? `${relay.measurements.hz.toFixed(2)} Hz · ` : "";
  const steps = Object.entries(relay.reclosing ?? {}).map(([name, step]) => pill(`${name} recloser: ${STEPS[step]?.[0] ?? step}`, STEPS[step]?.[1] ?? "good"));
  return [state, ...steps, ...warnings.map((words) => pill(words, "warn")), html("span", { class: "dim" }, `${hz}group ${relay.group}`)];
}

function meters(relay, groups) {
  return groups.map((group) => html("tr", {}, html("td", {}, group), ...["A", "B", "C"].map((phase) => {
    const its = relay.measurements.phasors[group + phase];
    return html("td", {}, its ? `${amount(its.rms, group.endsWith("I") ? "A" : "V")} ∠${its.deg.toFixed(0).replace(/^-0$/, "0")}°` : "–");
  })));
}

function functions(relay) {
  return relay.functions.map((its) => {
    const state = its.operate ? "operate" : its.blocked ? "blocked" : its.start ? "start" : "";
    const name = its.name + (relay.topology === "parallel" || (relay.topology === "bus" && its.name === "50BF") ? ` (${its.circuit})` : "");
    return html("li", { class: `${its.mode} ${state}`, title: `${its.title}; mode: ${its.mode}` }, name + (ARROWS[its.direction] ?? ""));
  });
}

function reasons(relay) {
  const blocked = relay.functions.filter((its) => its.blocked);
  return [...new Set(blocked.map((its) => its.blocked))].map((reason) => {
    const names = new Set(blocked.filter((its) => its.blocked === reason).map((its) => its.name));
    return html("li", { class: "warn" }, `${[...names].join(", ")}: ${reason}`);
  });
}

function subscription(its) {
  const name = its.sv_id === undefined ? `GOOSE ${its.gocb_ref}` : `SV ${its.sv_id}`;
  const counts = Object.entries(its.counters).filter(([key, count]) => count || key === "lost");
  const clock = its.smp_synch === undefined ? [] : [`smpSynch ${its.smp_synch}${its.grandmaster ? ` from ${its.grandmaster}` : ""}`];
  const facts = [...counts.map(([key, count]) => `${count.toLocaleString("en")} ${key.replace("_", " ")}`), ...clock];
  return html("li", {}, html("span", { class: its.ok ? "good" : "bad" }, "● "), `${name}${its.simulated ? " (simulated)" : ""}  `,
    html("span", { class: its.ok ? "dim" : "bad" }, its.ok ? facts.join(" · ") : its.reason));
}

function channels(relay) {
  const lines = relay.channels.map((its) => {
    const times = its.delay_ms === null ? [] : [`delay ${its.delay_ms.toFixed(2)} ms`, `jitter ${its.jitter_ms.toFixed(2)} ms`];
    const facts = [...times, `loss ${(100 * its.loss).toFixed(1)}%`].join(" · ");
    return html("li", {}, html("span", { class: its.ok ? "good" : "bad" }, "● "), `Channel from ${its.device}  `,
      html("span", { class: its.ok ? "dim" : "bad" }, its.ok ? facts : its.reason));
  });
  const refused = Object.entries(relay.refused).filter(([, count]) => count)
    .map(([cause, count]) => `${count.toLocaleString("en")} ${cause.replaceAll("_", " ")}`);
  return refused.length ? [...lines, html("li", { class: "warn" }, `Datagrams refused: ${refused.join(" · ")}`)] : lines;
}

export function drawRelays(relays) {
  const wanted = relays.map((relay) => cardFor(relay.ied)), parent = byId("relays");
  if (wanted.length !== parent.children.length || wanted.some((card, n) => card !== parent.children[n])) parent.replaceChildren(...wanted);
  for (const relay of relays) {
    const part = (name) => cardFor(relay.ied).querySelector(`.${name}`);
    const currents = Object.keys(relay.breakers).map((name) => name.replace("_CB", "_I"));
    const voltage = relay.topology === "bus" ? "BUS_V" : `${currents[0][0]}_V`, volts = relay.kv * 1000 / Math.sqrt(3);
    drawWaves(part("amperes"), relay.waveforms, currents[0], { least: 1.5 * relay.rated_current_a });
    drawWaves(part("volts"), relay.waveforms, voltage, { least: 1.5 * volts });
    drawPhasors(part("phasors"), relay.measurements.phasors, [
      { group: voltage, rated: volts, thickness: 1.2 },
      { group: currents[0], rated: 1.5 * relay.rated_current_a, thickness: 3 },
    ]);
    show(part("badges"), badges(relay));
    show(part("meters"), meters(relay, [...currents, voltage]));
    show(part("functions"), functions(relay));
    show(part("reasons"), [...reasons(relay), ...(relay.damaged ?? []).map((words) => html("li", { class: "warn" }, words))]);
    show(part("subscriptions"), [...channels(relay), ...[...relay.streams, ...relay.goose].map(subscription)]);
    const operable = relay.operable ?? [];
    part("switching").hidden = !operable.length;
    show(part("switching").elements.breaker, operable.map((name) => html("option", {}, name)));
    for (const control of part("settings").querySelectorAll("button, [type=password]")) control.hidden = !relay.adjustable;
  }
}
