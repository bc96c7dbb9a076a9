// Waveforms and phasors on a canvas.

const PHASES = { A: "#fb923c", B: "#4ade80", C: "#60a5fa" };
const GRID = "#243149", DIM = "#93a3bd", TRIP = "#fb7185";

function prepare(canvas) {
  const scale = window.devicePixelRatio, width = canvas.clientWidth, height = canvas.clientHeight;
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  pen.font = "11px system-ui, sans-serif";
  pen.lineJoin = "round";
  return { pen, width, height };
}

function stroke(pen, colour, width, points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  points.forEach((point, n) => point && pen[points[n - 1] ? "lineTo" : "moveTo"](...point));
  pen.stroke();
}

export function amount(value, unit) {
  return value >= 1000 ? `${(value / 1000).toFixed(value >= 1e4 ? 1 : 2)} k${unit}` : `${value.toFixed(0)} ${unit}`;
}

// `group` is a name such as M_I. With `times`, there is an axis, and `marks` are drawn on it.
export function drawWaves(canvas, waveforms, group, { least = 0, times = null, marks = [] } = {}) {
  const { pen, width, height } = prepare(canvas);
  const traces = Object.keys(PHASES).map((phase) => [phase, waveforms[group + phase] ?? []]);
  const peak = Math.max(...traces.flatMap(([, values]) => values.map(Math.abs)), 0);
  const top = 14, bottom = height - (times ? 14 : 2), middle = (top + bottom) / 2;
  const y = (value) => middle - value / (Math.max(peak, least) || 1) * (bottom - top) / 2;
  const x = (time) => (time - times[0]) / (times.at(-1) - times[0]) * width;
  pen.fillStyle = DIM;
  stroke(pen, GRID, 1, [[0, middle], [width, middle]]);
  for (let time = -25; times && time < times.at(-1) - 10; time += 25) {
    stroke(pen, GRID, 1, [[x(time), top], [x(time), bottom]]);
    pen.fillText(time ? time : "0 ms", x(time) - 6, height - 2);
  }
  for (const [phase, values] of traces) {
    stroke(pen, PHASES[phase], 1.6, values.map((v, n) => v === null ? null : [n / (values.length - 1) * width, y(v)]));
  }
  for (const time of marks) stroke(pen, TRIP, 1.5, [[x(time), top], [x(time), bottom]]);
  const unit = group.endsWith("I") ? "A" : "V";
  pen.fillText(`${group}   ${peak ? `peak ${amount(peak, unit)}` : "no samples"}`, 0, 10);
}

// Each group's `rated` value reaches the outer circle.
export function drawPhasors(canvas, phasors, groups) {
  const { pen, width, height } = prepare(canvas);
  const radius = Math.max(Math.min(width, height) / 2 - 6, 1);
  pen.translate(width / 2, height / 2);
  pen.strokeStyle = GRID;
  for (const share of [0.45, 0.9]) {
    pen.beginPath();
    pen.arc(0, 0, radius * share, 0, 2 * Math.PI);
    pen.stroke();
  }
  stroke(pen, GRID, 1, [[-radius, 0], [radius, 0], null, [0, -radius], [0, radius]]);
  for (const { group, rated, thickness } of groups) {
    for (const [phase, colour] of Object.entries(PHASES)) {
      const phasor = phasors[group + phase];
      if (!phasor || phasor.rms < 0.02 * rated) continue;
      const length = Math.min(0.9 * phasor.rms / rated, 1) * radius, angle = -phasor.deg * Math.PI / 180;
      const at = (distance, turn) => [distance * Math.cos(angle + turn), distance * Math.sin(angle + turn)];
      const wing = Math.min(4 / length, 0.5);
      stroke(pen, colour, thickness, [[0, 0], at(length, 0), null, at(length - 8, wing), at(length, 0), at(length - 8, -wing)]);
    }
  }
}
