// Draws a list of values as bars, each with an error bar.

import { html } from "./dom.js";
import { keyText, margin, range } from "./format.js";
import { lookUp } from "./lookup.js";

/** A button that shows a key. Pressing it looks the key up. */
export function keyButton(key, of) {
  const text = keyText(key, of);
  const [row, col] = of === "entries" ? key : of === "rows" ? [key, null] : [null, key];
  const focus = `${of} ${text}`;
  return html("button", { class: "key", title: text, "data-focus": focus, onclick: () => lookUp(row, col) }, text);
}

/** A bar for each item. `label(item, position)` gives its name, and `unitFor(item)` the unit of its value. */
export function bars(items, label, unitFor) {
  const ends = (item) => [0, item.value, item.low ?? 0, item.high ?? 0];
  const rows = items.map((item, position) => {
    const unit = unitFor(item);
    const all = items.filter((other) => unitFor(other) === unit).flatMap(ends);
    const least = Math.min(...all);
    const most = Math.max(...all);
    const share = (length) => `${(100 * length) / (most - least || 1)}%`;
    const from = (a, b) => ({ left: share(Math.min(a, b) - least), width: share(Math.abs(b - a)) });
    const uncertain = item.low !== item.high;
    return html("li", item.low == null ? {} : { tip: range(item, unit) },
      html("span", { class: "label" }, label(item, position)),
      html("span", { class: "amount" }, unit(item.value), " ", html("small", {}, margin(item))),
      html("span", { class: "track" },
        html("i", { class: item.value < 0 ? "fill negative" : "fill", style: from(0, item.value) }),
        uncertain && html("i", { class: "whisker", style: from(item.low, item.high) })));
  });
  return html("ol", { class: "bars" }, rows);
}
