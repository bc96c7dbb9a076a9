// The report of one fault. It follows the newest, unless the visitor has chosen another since.

import { byId, html, relayPath, request, show } from "./dom.js";
import { drawWaves } from "./plots.js";

const MOST_PLOTS = 6, SAME_EVENT_MS = 1000;
let entries = [], followed = null, report = null;

function label({ ied, record }) {
  const what = record.faults[0] ? `${record.faults[0].type} ${record.faults[0].direction}` : "disturbance";
  return `${record.time.slice(11, 19)} ${ied}: ${what}${record.trips.length ? ", tripped" : ""}`;
}

function verdict() {
  const [fault] = report.faults, [trip] = report.trips;
  const place = fault?.location_km == null ? "" : `, ${fault.location_km.toFixed(1)} km away`;
  const seen = fault ? `${report.ied} saw ${fault.type} ${fault.direction}${place}. ` : `${report.ied} saw a disturbance. `;
  const did = trip ? `Tripped in ${sinceStart(trip.time_s).toFixed(1)} ms by ${trip.by.join(", ")}.` : "No trip.";
  return [html("span", {}, seen), html("b", { class: trip ? "bad" : "good" }, did)];
}

const sinceStart = (time) => (time - report.zero_s) * 1000;

function lanes(mode, title) {
  const longest = Math.max(40, ...report.verdicts.filter((its) => its.time_s !== null).map((its) => sinceStart(its.time_s)));
  const own = report.verdicts.filter((its) => its.mode === mode), silent = own.filter((its) => its.time_s === null);
  const rows = own.filter((its) => its.time_s !== null).sort((a, b) => a.time_s - b.time_s).map((its) => {
    const bar = html("i", {});
    bar.style.width = `${Math.max(100 * sinceStart(its.time_s) / longest, 1)}%`;
    return html("div", { class: `lane ${mode}`, title: its.title },
      html("span", {}, its.function), html("span", {}, bar), html("span", {}, `${sinceStart(its.time_s).toFixed(1)} ms`));
  });
  const rest = silent.length ? [html("div", { class: "dim silent" }, `Did not operate: ${silent.map((its) => its.function).join(", ")}`)] : [];
  return [html("h3", {}, title), ...rows, ...rest];
}

function draw() {
  if (!report) return;
  const groups = [...new Set(Object.keys(report.waveforms).map((name) => name.slice(0, -1)))].slice(0, MOST_PLOTS);
  const canvases = groups.map((group) => html("canvas", { "aria-label": group }));
  byId("report").hidden = false;
  byId("plots").replaceChildren(...canvases);
  const marks = report.trips.slice(0, 1).map((trip) => sinceStart(trip.time_s));
  groups.forEach((group, n) => drawWaves(canvases[n], report.waveforms, group, { times: report.times_ms, marks }));
  show(byId("verdict"), verdict());
  byId("race").replaceChildren(...lanes("trip", "Tripping functions, from the disturbance"), ...lanes("watch", "Conventional functions, watching"));
  show(byId("downloads"), ["cfg", "dat"].map((suffix) => html("a",
    { href: relayPath(report.ied, `records/${report.name}.${suffix}`), download: `${report.name}.${suffix}` }, `COMTRADE .${suffix}`)));
}

async function open(entry) {
  try {
    report = await request(relayPath(entry.ied, `records/${entry.record.name}.json`));
  } catch (error) {
    report = null;
    byId("report").hidden = false;
    for (const part of ["plots", "race", "downloads"]) show(byId(part), []);
    show(byId("verdict"), [html("span", { class: "warn" }, error.message)]);
  }
  byId("records").value = entry.record.name;
  draw();
}

export async function drawReport(relays) {
  entries = relays.flatMap(({ ied, records }) => records.map((record) => ({ ied, record, time: Date.parse(record.time) })));
  entries.sort((a, b) => b.time - a.time);
  show(byId("records"), entries.map((entry) => html("option", { value: entry.record.name }, label(entry))));
  if (report) byId("records").value = report.name;
  const notable = entries.filter(({ record }) => record.faults.length || record.trips.length);
  const latest = notable.filter((entry) => entry.time > notable[0].time - SAME_EVENT_MS);
  const newest = latest.sort((a, b) => a.ied.localeCompare(b.ied))[0] ?? entries[0];
  if (newest && newest.record.name !== followed) {
    await open(newest);
    followed = newest.record.name;
  }
}

byId("records").addEventListener("change", (event) => open(entries[event.target.selectedIndex]));
window.addEventListener("resize", draw);
