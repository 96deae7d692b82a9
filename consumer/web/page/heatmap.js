// A heat map of the heaviest rows and columns. Bars in its margins show the total of each.

import { byId, empty, fill, heading, html, innerWidth, svg } from "./dom.js";
import { keyText, plural, range, shortened, unitOf } from "./format.js";
import { lookUp } from "./lookup.js";

const CHARACTER = 6.7;
const DECADES = 3;

/** The colour for a position from 0 to 1 on the scale. It must match the legend's gradient, `.ramp` in the CSS. */
function colour(share, negative) {
  const mix = (part, of, into) => `color-mix(in oklab, var(--${of}) ${Math.round(100 * part)}%, var(--${into}))`;
  if (negative) return mix(0.15 + 0.85 * share, "negative", "well");
  return share < 0.7 ? mix(0.15 + (0.85 * share) / 0.7, "accent", "well") : mix((share - 0.7) / 0.3, "hot", "accent");
}

function grid({ rows, cols, values, error }, width, unit, shade) {
  const narrow = width < 500;
  const longest = (items) => Math.min(narrow ? 15 : 24, Math.max(...items.map(({ key }) => keyText(key).length)));
  const rowLetters = longest(rows);
  const colLetters = longest(cols);
  const slanted = colLetters > 3 || narrow;
  const left = rowLetters * CHARACTER + 10;
  const top = slanted ? colLetters * CHARACTER * 0.72 + 14 : 20;
  const margin = Math.max(narrow ? 40 : 64, slanted ? colLetters * CHARACTER * 0.62 : 0);
  const across = Math.min(90, (width - left - margin) / cols.length);
  const down = narrow ? 20 : 21;
  const right = left + across * cols.length;
  const bottom = top + down * rows.length;
  const share = (item, items) => Math.abs(item.value ?? 0) / (Math.max(...items.map(({ value }) => Math.abs(value ?? 0))) || 1);
  const total = (item) => keyText(item.key) + (item.value == null ? "" : `\n${unit(item.value)} in all (${range(item, unit)})`);
  const describe = (value) => {
    if (!error) return unit(value);
    return Math.abs(value) > error ? `${unit(value)} ± ${unit(error)}` : `within ${unit(error)} of zero, as far as the sketch can tell`;
  };

  return svg("svg", { class: "plot", width, height: bottom + 34, role: "img", "aria-label": "Heat map of the heaviest entries" },
    cols.map((col, j) => {
      const x = left + (j + 0.5) * across;
      const place = slanted ? { transform: `translate(${x},${top - 6}) rotate(-45)` } : { x, y: top - 6, "text-anchor": "middle" };
      return [
        svg("text", { class: "name", tip: total(col), ...place }, shortened(keyText(col.key), colLetters)),
        svg("rect", { class: "margin", tip: total(col), x: x - 4, y: bottom + 4, width: 8, height: 30 * share(col, cols), rx: 2 }),
      ];
    }),
    rows.map((row, i) => {
      const y = top + i * down;
      return [
        svg("text", { class: "name", tip: total(row), x: left - 8, y: y + down / 2 + 3, "text-anchor": "end" }, shortened(keyText(row.key), rowLetters)),
        svg("rect", { class: "margin", tip: total(row), x: right + 4, y: y + down / 2 - 5, width: (margin - 4) * share(row, rows), height: 8, rx: 2 }),
        cols.map((col, j) => svg("rect", {
          class: "cell", x: left + j * across, y, width: across - 2, height: down - 2, rx: 3,
          style: Math.abs(values[i][j]) > error ? { fill: shade(values[i][j]) } : {},
          tip: `${keyText([row.key, col.key], "entries")}\n${describe(values[i][j])}`,
          onclick: () => lookUp(row.key, col.key),
        })),
      ];
    }));
}

export function drawHeatmap({ heatmap, matrix }) {
  const card = byId("heatmap");
  const axes = `${plural(matrix, "rows")} down, ${plural(matrix, "cols")} across, totals in grey`;
  const show = (detail, ...content) => fill(card, heading("Heaviest part of the matrix", detail), content);
  if (!heatmap || heatmap.problem) return show(null, empty(heatmap?.problem ?? "No data yet."));
  if (!heatmap.rows.length || !heatmap.cols.length) return show(null, empty("Nothing stands out in this window."));

  const unit = unitOf(matrix, heatmap);
  const clear = heatmap.values.flat().filter((value) => Math.abs(value) > heatmap.error);
  const most = Math.max(...clear.map(Math.abs));
  const least = Math.max(Math.min(...clear.map(Math.abs)), most / 10 ** DECADES);
  const shade = (value) => colour(most > least ? Math.max(0, Math.log(Math.abs(value) / least) / Math.log(most / least)) : 0.7, value < 0);
  show(axes, grid(heatmap, innerWidth(card), unit, shade),
    html("p", { class: "note legend" },
      clear.length > 0 && [unit(least), html("i", { class: "ramp" }), `${unit(most)}, log scale`],
      clear.some((value) => value < 0) && [html("i", { class: "ramp negative" }), "negative"],
      html("span", {}, heatmap.exact ? "Exact" : `Blank cells are within the sketch's error, ${unit(heatmap.error)}`)));
}
