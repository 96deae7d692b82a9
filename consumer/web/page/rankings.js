// A card for each estimate that no other part of the page shows, such as top keys, changes and regressions.

import { bars, keyButton } from "./bars.js";
import { byId, caveat, empty, fill, heading, html, needs, note } from "./dom.js";
import { keyText, percent, plain, plural, signed, unitOf } from "./format.js";
import { spectrum } from "./spectrum.js";
import { TILES } from "./tiles.js";

const MOST_SHOWN = 25;
const text = (content) => html("span", { class: "key", title: content }, content);

function listed(items, label, unit, otherwise) {
  if (!items.length) return empty(otherwise);
  const more = items.length - MOST_SHOWN;
  return [bars(items.slice(0, MOST_SHOWN), label, () => unit), more > 0 && note(`The API has ${more} more.`)];
}

function ranking({ spec, message }, matrix) {
  const { items, floor } = message.result;
  const things = plural(matrix, spec.of);
  const moved = spec.kind === "change";
  const fan = spec.by === "fan";
  const unit = fan ? plain : unitOf(matrix, message);
  const title = moved ? `Changed ${things}` : fan ? `Widest ${things}` : `Top ${things}`;
  const detail = [spec.name, moved && "since the window before", spec.over && `over ${spec.over}`,
    fan && `by distinct ${plural(matrix, spec.of === "rows" ? "cols" : "rows")}`];
  const estimated = items.some(({ low, high }) => low !== high);
  return [
    heading(title, detail.filter(Boolean).join(", ")),
    listed(items, ({ key }) => keyButton(key, spec.of), moved ? signed(unit) : unit,
      floor == null ? "There is no earlier window to compare with." : "Nothing stands out in this window."),
    floor != null && note(
      floor > 0 && `The rest are at most ${unit(floor)} each. `,
      estimated ? `${percent(message.confidence)} intervals.` : items.length > 0 && "Exact."),
  ];
}

function prefixes({ spec, message }, matrix) {
  const { items, threshold } = message.result;
  const unit = unitOf(matrix, message);
  const label = ({ key, value, residual }) => [text(key), residual < value && html("small", {}, `${unit(residual)} not listed`)];
  return [
    heading(`Heavy prefixes of ${plural(matrix, spec.of)}`, [spec.name, spec.over && `over ${spec.over}`].filter(Boolean).join(", ")),
    listed(items, label, unit, "Nothing stands out in this window."),
    items.length > 0 && note(`Each holds at least ${unit(threshold)} beside the listed prefixes inside it.`),
  ];
}

function regression({ spec, message }) {
  const { coefficients, coefficients_low: lows, coefficients_high: highs, features, targets, residual } = message.result;
  const cell = (table, i, j) => [table?.[i]].flat()[j];
  const items = (coefficients ?? []).flatMap((row, i) => [row].flat().map((value, j) => ({
    key: (features?.[i] ?? `column ${i}`) + (Array.isArray(row) ? ` → ${targets?.[j] ?? j}` : ""),
    value, low: cell(lows, i, j), high: cell(highs, i, j),
  })));
  return [
    heading("Regression", `${spec.name}: coefficients for ${spec.target}`),
    listed(items, ({ key }) => text(key), plain, "No data yet."),
    note(`Residual: ${plain(residual)}.`),
  ];
}

const entries = (title) => ({ spec, message: { result } }) => [
  heading(title, spec.name),
  listed(result.items, ({ key }) => text(keyText(key, "entries")), plain, "Nothing stands out in this window."),
  result.error != null && note(`Error at most ${plain(result.error)}, in Frobenius norm.`),
];

const raw = ({ spec, message }) => [
  heading(spec.name, spec.kind),
  html("pre", { class: "raw" }, JSON.stringify(message.result, null, 1)),
];

const CARDS = {
  top: ranking,
  change: ranking,
  prefixes,
  low_rank: spectrum,
  regression,
  product: entries("Largest entries of the product"),
  sample: entries("Sampled updates"),
};

export function drawRankings({ specs, results, matrix }) {
  const mainSpectrum = results.find(({ spec }) => spec.kind === "low_rank");
  const rest = results.filter((result) => result !== mainSpectrum && !(result.spec.kind in TILES) && result.spec.kind !== "incidents");
  const cards = rest.map((result) => [(CARDS[result.spec.kind] ?? raw)(result, matrix), caveat(result)]);
  if (!specs.some(({ kind }) => kind === "top") && matrix.row.type !== "none") {
    cards.push([heading(`Top ${plural(matrix, "rows")}`), needs("the heaviest keys", `{kind: top, matrix: ${matrix.name}, of: rows}`)]);
  }
  fill(byId("rankings"), cards.map((content) => html("section", { class: "card" }, content)));
}
