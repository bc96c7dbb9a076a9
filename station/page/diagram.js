// The single-line diagram. A closed breaker is solid red, and an open one hollow green.

import { byId, show, svg } from "./dom.js";
import { amount } from "./plots.js";

const line = (x1, y1, x2, y2, kind = "wire") => svg("line", { x1, y1, x2, y2, class: kind });
const text = (x, y, words, kind = "") => svg("text", { x, y, class: kind }, words);

function bolt(x, y, planned) {
  const points = "0,0 13,-24 4,-24 12,-46 -9,-17 1,-17";
  return svg("polygon", { points, class: `bolt${planned ? " planned" : ""}`, transform: `translate(${x} ${y})` });
}

function breaker(name, x, y, facts) {
  const position = facts.breakers[name] ?? "unknown";
  return svg("rect", {
    x: x - 12, y: y - 12, width: 24, height: 24, rx: 3, class: `breaker ${position}`,
    "data-breaker": name, "data-position": position,
  }, svg("title", {}, `${name} is ${position}`));
}

// Beside a breaker whose poles move apart, one small square for each.
function poles(name, x, y, facts) {
  return Object.entries(facts.poles[name] ?? {}).flatMap(([pole, position], n) => [
    svg("rect", {
      x: x + 18 * n - 25, y: y - 14, width: 14, height: 14, rx: 2, class: `pole ${position}`, "data-pole": `${name} ${pole} ${position}`,
    }, svg("title", {}, `Pole ${pole} of ${name} is ${position}`)),
    text(x + 18 * n - 18, y - 3, pole, "letter"),
  ]);
}

function current(site, facts) {
  const phasors = ["A", "B", "C"].map((phase) => facts.phasors[`${site}_I${phase}`]).filter(Boolean);
  return phasors.length ? amount(Math.max(...phasors.map((its) => its.rms)), "A") : "";
}

function source(x, y, name, isInverter) {
  const wave = (dx, dy, size) => `M${x + dx - size} ${y + dy} q${size / 2} ${-size} ${size} 0 t${size} 0`;
  const shape = isInverter
    ? `M${x - 22} ${y - 22} h44 v44 h-44 z M${x - 22} ${y + 22} l44 -44 M${x - 16} ${y - 13} h12 m-12 5 h12 ${wave(9, 11, 7)}`
    : `M${x - 22} ${y} a22 22 0 1 0 44 0 a22 22 0 1 0 -44 0 ${wave(0, 0, 12)}`;
  return [svg("path", { d: shape, class: "source" }), text(x, y + 44, name, "dim")];
}

function drawLine(width, facts, fault) {
  const circuits = facts.topology === "parallel" ? ["1", "2"] : [""];
  const height = circuits.length > 1 ? 220 : 170, middle = height / 2 + 4, isNarrow = width < 600;
  const m = isNarrow ? 66 : width * 0.17, n = width - m, inset = isNarrow ? 34 : 60;
  const rowOf = (circuit) => middle + (circuits.length > 1 ? 84 * circuit - 126 : 0);
  const parts = [
    line(46, middle, m, middle), line(n, middle, width - 46, middle),
    ...source(24, middle, "Plant", true), ...source(width - 24, middle, "Grid", false),
  ];
  circuits.forEach((circuit, k) => {
    const y = rowOf(k + 1), isOpen = (end) => facts.breakers[`${end}${circuit}_CB`] === "open";
    const mw = facts.power[`M${circuit}`]?.mw ?? -(facts.power[`N${circuit}`]?.mw ?? NaN);
    parts.push(line(m, y, n, y), line(m + inset, y, n - inset, y, `zone${isOpen("M") && isOpen("N") ? " dead" : ""}`));
    if (Math.abs(mw) > 1) {
      const flow = line(m + inset, y, n - inset, y, "flow");
      flow.setAttribute("stroke-dashoffset", (-Math.sign(mw) * Date.now() / 30) % 40);
      parts.push(flow, text(width / 2, y + (isNarrow ? 52 : 30), `${Math.abs(mw).toFixed(0)} MW ${mw > 0 ? "→" : "←"}`));
    }
    for (const [end, x] of [["M", m + inset], ["N", n - inset]]) {
      const name = `${end}${circuit}_CB`;
      const above = facts.poles[name] ? poles(name, x, y - 18, facts) : [text(x, y - 20, facts.breakers[name] ?? "", "dim")];
      parts.push(breaker(name, x, y, facts), ...above, text(x, y + 32, current(end + circuit, facts)));
    }
  });
  for (const [end, x] of [["M", m], ["N", n]]) {
    const volts = facts.phasors[`${end}_VA`];
    parts.push(line(x, 36, x, height - 30, "bus"), text(x, 22, end));
    if (volts) parts.push(text(x, height - 8, amount(volts.rms * Math.sqrt(3), "V"), "dim"));
  }
  if (fault) {
    const along = m + inset + fault.place * (n - m - 2 * inset);
    const x = { M: (m + 46) / 2, N: (n + width - 46) / 2 }[fault.side] ?? along;
    parts.push(bolt(x, fault.side ? middle : rowOf(fault.circuit), fault.planned));
  }
  return [height, parts];
}

function drawBus(width, facts, fault) {
  const names = Object.keys(facts.breakers), perRow = Math.max(Math.floor(width / 80), 1);
  const rows = Math.ceil(names.length / perRow), pitch = width / Math.min(names.length, perRow), parts = [];
  names.forEach((name, k) => {
    const x = (k % perRow + 0.5) * pitch, top = 56 + 150 * Math.floor(k / perRow), site = name.replace("_CB", "");
    if (k % perRow === 0) parts.push(line(8, top, width - 8, top, "bus"));
    parts.push(line(x, top, x, top + 84), breaker(name, x, top + 36, facts), text(x, top + 102, site, "dim"), text(x, top + 122, current(site, facts)));
    if (fault?.feeder === k) parts.push(bolt(x + 4, top + 84, fault.planned));
  });
  if (fault && !(fault.feeder >= 0)) parts.push(bolt(width / 2, 56, fault.planned));
  return [150 * rows + 36, parts];
}

export function drawDiagram(state, fault) {
  const gather = (part) => Object.assign({}, ...state.relays.filter((relay) => relay.alive).map(part));
  const known = Object.entries(state.grid?.breakers ?? {}).filter(([name]) => name.endsWith("_CB"));
  const facts = {
    topology: state.relays[0]?.topology ?? (state.grid?.feeders.length ? "bus" : known.length > 2 ? "parallel" : "line"),
    breakers: { ...Object.fromEntries(known.map(([name, closed]) => [name, closed ? "closed" : "open"])), ...gather((relay) => relay.breakers) },
    poles: gather((relay) => relay.poles),
    phasors: gather((relay) => Object.fromEntries(Object.entries(relay.measurements.phasors).filter(([, its]) => its))),
    power: gather((relay) => relay.measurements.power),
  };
  const diagram = byId("diagram"), width = Math.min(diagram.clientWidth, 1150);
  const [height, parts] = (facts.topology === "bus" ? drawBus : drawLine)(width, facts, fault);
  diagram.setAttribute("viewBox", `0 0 ${width} ${height}`);
  diagram.style.maxHeight = `${height * 1.25}px`;
  show(diagram, parts);
}
