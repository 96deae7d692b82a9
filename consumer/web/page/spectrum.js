// The singular values. Each is labelled with the row and the column that weigh most in its singular vectors.

import { bars } from "./bars.js";
import { byId, caveat, empty, fill, heading, html, needs, note } from "./dom.js";
import { keyText, unitOf } from "./format.js";

const KEYS_IN_TIP = 5;
const NOTABLE_WEIGHT = 0.3;

function leaders({ rows = [], cols = [] }, position) {
  const others = (side) => side.slice(1).filter(({ weight }) => Math.abs(weight) >= NOTABLE_WEIGHT).length;
  const first = (side) => (side.length ? keyText(side[0].key) + (others(side) ? ` +${others(side)}` : "") : "many");
  const all = (side) => side.slice(0, KEYS_IN_TIP).map(({ key, weight }) => `${keyText(key)} (${weight.toFixed(2)})`).join(", ") || "none stands out";
  return [
    html("small", {}, `σ${position + 1}`),
    html("span", { class: "key", title: `Rows: ${all(rows)}\nColumns: ${all(cols)}` }, `${first(rows)} → ${first(cols)}`),
  ];
}

export function spectrum({ spec, message }, matrix) {
  const { singular_values: values, components = [], residual } = message.result;
  const unit = unitOf(matrix, message);
  const items = values.map((value, i) => ({ ...components[i], value }));
  return [
    heading("Spectrum", `${spec.name}: singular values and leading keys`),
    items.length ? bars(items, leaders, () => unit) : empty("The matrix is zero in this window."),
    residual != null && note(`Left unexplained: ${unit(residual)}, in Frobenius norm.`),
  ];
}

export function drawSpectrum({ specs, results, matrix }) {
  const first = results.find(({ spec }) => spec.kind === "low_rank");
  const configured = specs.some(({ kind }) => kind === "low_rank");
  const missing = configured ? empty("No data yet.") : needs("the spectrum", `{kind: low_rank, matrix: ${matrix.name}}`);
  fill(byId("spectrum"), first ? [spectrum(first, matrix), caveat(first)] : [heading("Spectrum"), missing]);
}
