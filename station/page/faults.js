// The form that applies a fault to the simulator.

import { byId, html, request, show } from "./dom.js";

const TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"];
const OHMS = [0.1, 1, 5, 10, 20, 50, 100, 150, 200, 300];
const form = byId("fault"), fields = form.elements;
let places = [];

byId("types").append(...TYPES.map((type, n) =>
  html("label", {}, html("input", { type: "radio", name: "type", value: type, ...(n ? {} : { checked: "" }) }), type)));

const chosen = () => ({
  type: fields.type.value, place: fields.place.value / 100, ohm: OHMS[fields.ohm.value],
  ...places[fields.where.selectedIndex]?.keys,
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const fault = { ...chosen(), transient: event.submitter === byId("arc") };
  byId("apply").disabled = byId("arc").disabled = true;
  byId("notice").textContent = await request("api/fault", fault).then(() => "", (error) => error.message);
});

// Returns the fault to draw: the one that is on, or else the one that would be applied.
export function offerFaults(grid) {
  form.hidden = !grid;
  if (!grid) return null;
  const isBus = grid.feeders.length > 0, circuits = "M2_CB" in grid.breakers ? [1, 2] : [1];
  places = [
    ...circuits.map((circuit) => ({
      words: isBus ? "On the bus" : circuits.length > 1 ? `On circuit ${circuit}` : "On the line", keys: { circuit },
    })),
    ...Object.entries(grid.outside).map(([on, side]) => ({ words: isBus ? `Outside, on ${on}` : `Outside, behind ${side}`, keys: { on } })),
  ];
  show(fields.where, places.map(({ words }) => html("option", {}, words)));
  const next = chosen(), fault = grid.fault ?? { circuit: 1, ...next, planned: true };
  fields.placeText.value = grid.length_km && !next.on ? `${(next.place * grid.length_km).toFixed(0)} km` : `${fields.place.value}%`;
  fields.ohmText.value = `${next.ohm} Ω`;
  byId("apply").disabled = grid.busy;
  byId("arc").disabled = grid.busy || Boolean(next.on);
  byId("apply").textContent = grid.busy ? (grid.fault ? "Fault applied" : "Restoring") : "Apply fault";
  return { ...fault, side: grid.outside[fault.on], feeder: grid.feeders.indexOf(fault.on) };
}
