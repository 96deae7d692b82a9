// The row of tiles, each of which shows one number.

import { byId, fill, html } from "./dom.js";
import { bytes, inUnit, margin, plain, plural, unitOf } from "./format.js";

function tile(title, [number, unit], detail, tone = "") {
  return html("div", { class: "tile" },
    html("h2", {}, title),
    html("span", { class: `figure ${tone}` }, number, " ", html("small", {}, unit)),
    html("small", {}, detail));
}

const accuracy = (result) => margin(result) || (result.low == null ? "" : "exact");

// For each kind of estimate, a function that returns the tile's title, number, detail and CSS class.
export const TILES = {
  totals: ({ result, updates }, spec, matrix, unit) =>
    [matrix.unit ? "Volume" : "Sum", unit.parts(result.sum), `${plain(updates)} updates`],
  distinct: ({ result }, spec, matrix) =>
    [`Distinct ${plural(matrix, spec.of)}`, plain.parts(result.value), accuracy(result)],
  norm: ({ result }, { p }, matrix, unit) =>
    [p === 2 ? "Frobenius norm" : `Schatten ${p}-norm`, unit.parts(result.value), accuracy(result)],
  rank: ({ result: { value, limit } }) =>
    ["Rank", [value >= limit ? `≥ ${value}` : value ?? "–", ""], `counted up to ${limit}`],
  resemblance: ({ result }, spec) =>
    ["Resemblance", plain.parts(result.value), `with ${spec.with ?? "the window before"}`],
  anomaly({ result, status }) {
    if (result.learning) return ["Anomaly", ["Learning", ""], `${result.learned} of ${result.needed} windows`];
    const detail = `score ${plain(result.score)}, threshold ${plain(result.threshold)}`;
    if (result.alarm) return ["Anomaly", ["Alarm", ""], detail, "bad"];
    return status === "final" ? ["Anomaly", ["Normal", ""], detail, "good"] : ["Anomaly", ["Pending", ""], "the window is open"];
  },
};

export function drawTiles({ results, matrix, status }) {
  const figures = results.filter(({ spec }) => spec.kind in TILES).map(({ spec, message }) => {
    const [title, figure, detail, tone] = TILES[spec.kind](message, spec, matrix, unitOf(matrix, message));
    const rest = [figure, message.result.note ?? detail, tone];
    return { title: spec.over ? `${title} over ${spec.over}` : title, name: spec.name, rest };
  });
  const ambiguous = (title) => figures.filter((figure) => figure.title === title).length > 1;
  const { lag_records: lag, partitions, sketch_bytes: held, exact_bytes: exact } = status;
  fill(byId("tiles"),
    figures.map(({ title, name, rest }) => tile(ambiguous(title) ? `${title}: ${name}` : title, ...rest)),
    tile("Lag", inUnit("records").parts(lag), lag == null ? "not known now" : `in ${partitions} partition${partitions === 1 ? "" : "s"}`),
    tile("Space", bytes.parts(held), exact ? `exact: about ${bytes(exact)}` : "held in sketches"));
}
