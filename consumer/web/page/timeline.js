// Volume and anomaly score over time, on one time axis.

import { chart } from "./chart.js";
import { byId, empty, fill, heading, html, innerWidth, needs } from "./dom.js";
import { duration, plain, unitOf } from "./format.js";
import { incidentWindows } from "./incidents.js";

const WINDOWS_SPANNED = 1440;

export function drawTimeline({ about, matrix, series, shown, pick, incidents }) {
  const card = byId("timeline");
  const show = (detail, ...content) => fill(card, heading("Over time", detail), content);
  if (!about.window_seconds) return show(null, empty("With window size “all” there is one matrix for all time."));
  if (!series.length) return show(null, needs("volume over time", `{kind: totals, matrix: ${matrix.name}}`));

  // Open windows are left out. They are only partly filled, and would look like a drop.
  const closed = series.map(({ spec, points }) => ({ spec, points: points.filter(({ status }) => status === "final") }));
  // Limit the time range. Otherwise a few very old events would squeeze all recent windows into one pixel.
  const endOf = ({ window }) => Date.parse(window.end);
  const newest = Math.max(...closed.flatMap(({ points }) => points.map(endOf)));
  const oldest = Math.min(newest - 1000 * about.window_seconds * WINDOWS_SPANNED, shown?.window ? endOf(shown) : newest);
  const finals = closed.map(({ spec, points }) => ({ spec, points: points.filter((point) => endOf(point) >= oldest) }));
  const all = finals.flatMap(({ points }) => points);
  if (!all.length) return show(null, empty("No window is final yet."));
  const ends = all.map(endOf);
  const times = [Math.min(...ends) - 1000 * about.window_seconds, Math.max(...ends)];
  const marked = [...all.filter(({ alarm }) => alarm), ...incidentWindows({ incidents, matrix })];
  const byEnd = new Map(marked.filter((point) => endOf(point) > times[0]).map((point) => [endOf(point), point]));
  const alarms = [...byEnd.values()].sort((a, b) => endOf(a) - endOf(b));
  const common = { times, alarms, shown, onPick: pick, width: innerWidth(card), height: finals.length > 1 ? 128 : 220 };

  const named = (spec) => series.filter((other) => other.spec.kind === spec.kind).length > 1 && `${spec.name} `;
  finals.sort((a, b) => b.spec.kind.localeCompare(a.spec.kind));
  show(`${duration(about.window_seconds)} windows; pick one to see it`, finals.map(({ spec, points }) => {
    if (spec.kind === "totals") {
      const name = matrix.unit ? "Volume" : "Sum";
      const unit = unitOf(matrix, points[0] ?? {});
      return [html("h3", {}, name, html("small", {}, named(spec))), chart({ ...common, points, unit, name })];
    }
    const scores = points.map((point) => (point.learning ? { ...point, value: null, threshold: null } : point));
    return [
      html("h3", {}, "Anomaly score", html("small", {}, named(spec), "log scale; dashes mark the threshold")),
      chart({ ...common, points: scores, unit: plain, name: "Anomaly score", log: true }),
    ];
  }));
}
