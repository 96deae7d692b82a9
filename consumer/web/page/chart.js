// A line chart of one value over time. Shaded bands mark alarms, and a cursor marks the selected window.

import { showTip, svg } from "./dom.js";
import { clock, day, spanText } from "./format.js";

const PAD = { left: 72, right: 8, top: 8, bottom: 20 };
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];

const startOf = (point) => Date.parse(point.window.start);
const endOf = (point) => Date.parse(point.window.end);

/** Ticks for a linear axis: round numbers whose range includes all the values and zero. */
function valueTicks(values) {
  const least = Math.min(0, ...values);
  const most = Math.max(0, ...values);
  const rough = (most - least || 1) / 3;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.floor(least / step);
  const count = Math.max(1, Math.ceil(most / step) - first);
  return Array.from({ length: count + 1 }, (_, i) => (first + i) * step);
}

/** Ticks for a logarithmic axis: zero and up to three powers of ten. No value is above the last. */
function logTicks(values) {
  const decades = Math.max(1, Math.ceil(Math.log10(Math.max(1, ...values))));
  const step = Math.ceil(decades / 3);
  return [0, ...Array.from({ length: Math.ceil(decades / step) }, (_, i) => 10 ** (step * (i + 1)))];
}

/** Ticks for the time axis, at round local times. Each is a pair of a time and its label. */
function timeTicks([from, to], most) {
  const rough = (to - from) / 1000 / most;
  const step = 1000 * (TIME_STEPS.find((step) => step >= rough) ?? 86400 * Math.ceil(rough / 86400));
  const zone = new Date(from).getTimezoneOffset() * 60000;
  const ticks = [];
  for (let time = Math.ceil((from - zone) / step) * step + zone; time <= to; time += step) {
    const midnight = step >= 864e5 || clock(time) === "00:00:00";
    ticks.push([time, midnight ? day(time) : clock(time, step < 60000)]);
  }
  return ticks;
}

/** Splits points into runs of consecutive windows, so that no line is drawn across a missing window. */
export function stretches(points) {
  const found = [];
  for (const point of points) {
    const last = found.at(-1)?.at(-1);
    if (last && endOf(last) >= startOf(point)) found.at(-1).push(point);
    else found.push([point]);
  }
  return found;
}

/** Draws the chart. Each point has a `window`, and may have a `value`, a `threshold`, `alarm` and `learning`. */
export function chart({ points, alarms, times, width, height, unit, name, shown, onPick, log }) {
  const levels = points.flatMap((point) => [point.value ?? 0, point.threshold ?? 0]);
  const ticks = (log ? logTicks : valueTicks)(levels.map((level) => level * unit.factor)).map((tick) => tick / unit.factor);
  const above = (value) => (log ? Math.log1p(value) : value - ticks[0]);
  const left = PAD.left;
  const right = width - PAD.right;
  const top = PAD.top;
  const bottom = height - PAD.bottom;
  const x = (time) => left + ((right - left) * (Math.max(time, times[0]) - times[0])) / (times[1] - times[0]);
  const y = (value) => bottom - ((bottom - top) * above(value)) / above(ticks.at(-1));
  const middle = (point) => x((startOf(point) + endOf(point)) / 2);
  const having = (field) => points.filter((point) => point[field] != null);
  const trace = (run, field) => `M${run.map((point) => `${middle(point)},${y(point[field])}`).join("L")}h0`;
  const dot = (point, kind) => svg("circle", { class: kind, cx: middle(point), cy: y(point.value), r: 3.5 });
  const band = (run, kind, label) => {
    const from = x(startOf(run[0]));
    const to = x(endOf(run.at(-1)));
    return [
      svg("rect", { class: kind, x: from, y: top, width: to - from, height: bottom - top }),
      label && to - from > 60 && svg("text", { x: from + 8, y: top + 15 }, label),
    ];
  };
  const nearest = (event) => {
    const at = event.clientX - event.currentTarget.getBoundingClientRect().left;
    return points.reduce((a, b) => (Math.abs(middle(a) - at) <= Math.abs(middle(b) - at) ? a : b));
  };
  const describe = (point) =>
    `${spanText(point.window)}\n${point.learning ? "still learning" : unit(point.value)}` +
    (point.threshold == null ? "" : `, threshold ${unit(point.threshold)}`);
  const current = points.find((point) => point.window.end === shown?.window?.end);
  const events = points.length && {
    onclick: (event) => onPick(nearest(event).window.start),
    onpointermove: (event) => showTip(event, describe(nearest(event))),
  };

  return svg("svg", { class: "plot chart", width, height, role: "img", "aria-label": `${name} over time`, ...events },
    stretches(points.filter((point) => point.learning)).map((run) => band(run, "learning-band", "learning")),
    ticks.map((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, tick ? unit(tick) : "0"),
    ]),
    timeTicks(times, (right - left) / 85).map(([time, text]) =>
      x(time) < right - 16 && svg("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, text)),
    stretches(alarms).map((run) => band(run, "alarm-band")),
    stretches(having("value")).map((run) => [
      svg("path", { class: "area", d: `${trace(run, "value")}V${y(0)}H${middle(run[0])}Z` }),
      svg("path", { class: "line", d: trace(run, "value") }),
    ]),
    stretches(having("threshold")).map((run) => svg("path", { class: "threshold", d: trace(run, "threshold") })),
    current && svg("line", { class: "cursor", x1: middle(current), x2: middle(current), y1: top, y2: bottom }),
    current?.value != null && dot(current, "cursor-dot"),
    having("value").filter((point) => point.alarm).map((point) => dot(point, "alarm-dot")));
}
