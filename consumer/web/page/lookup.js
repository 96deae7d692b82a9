// The look-up form. The look-up is repeated when the page shows another window.

import { get } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { keyText, percent, range, unitOf } from "./format.js";

const form = byId("lookup");
let view = null;
let asked = null;
let latestRequest = 0;

export function drawLookup(shown) {
  if (view && view.matrix.name !== shown.matrix.name) {
    asked = null;
    form.reset();
  }
  view = shown;
  for (const side of ["row", "col"]) {
    form.elements[side].placeholder = view.matrix[side].field ?? "field";
    form.elements[side].hidden = view.matrix[side].type === "none";
  }
  answer();
}

// "first,second" is ambiguous if either part contains a comma or a space, so such a pair is written as JSON.
const spelled = (key) => (Array.isArray(key) && key.some((half) => /[,\s]/.test(half)) ? JSON.stringify(key) : key);

export function lookUp(row, col) {
  asked = { row: spelled(row), col: spelled(col) };
  form.elements.row.value = asked.row ?? "";
  form.elements.col.value = asked.col ?? "";
  answer().then(() => form.parentNode.scrollIntoView({ block: "nearest", behavior: "smooth" }));
}

async function answer() {
  const request = ++latestRequest;
  const hint = html("small", {}, "Give one key for its total, or both for one entry.");
  const content = asked && view ? await find(view) : hint;
  if (request === latestRequest) fill(byId("answer"), content);
}

async function find({ matrix, shown }) {
  try {
    const found = await get(["matrices", matrix.name, "value"], { ...asked, window: shown?.window?.start });
    const unit = unitOf(matrix, found);
    const [number, name] = unit.parts(found.value);
    const sure = found.exact ? "exact" : `${range(found, unit)}, with ${percent(found.confidence)} confidence`;
    const inFull = `${found.exact ? "" : "about "}${found.value.toLocaleString([], { maximumSignificantDigits: found.exact ? 16 : 4 })} ${matrix.unit ?? ""}`.trim();
    const unclear = !found.exact && found.low <= 0 && found.high >= 0;
    return [
      html("span", { class: "figure" }, number, " ", html("small", {}, name)),
      html("small", {}, `${keyText(found.key, found.of)}: ${sure}.`, unclear ? " It cannot be told from zero." : ` Its sum is ${inFull}.`),
    ];
  } catch (error) {
    return html("span", { class: "problem" }, error.message);
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const row = form.elements.row.value || null;
  const col = form.elements.col.value || null;
  asked = row || col ? { row, col } : null;
  answer();
});
