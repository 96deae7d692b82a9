// Helpers that build elements. They never parse HTML, so a key that contains markup is shown as plain text.

const NARROWEST_PLOT = 240;

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(node.style, value);
    else if (name === "tip") node.addEventListener("pointermove", (event) => showTip(event, value));
    else if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces a node's content. The keyboard's focus moves to the new element with the same `data-focus`. */
export function fill(node, ...children) {
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.focus;
  node.replaceChildren(...present(children));
  if (!focused) return;
  const twins = [...node.querySelectorAll("[data-focus]")];
  twins.find((twin) => twin.dataset.focus === focused)?.focus({ preventScroll: true });
}

/** Scrolls a list so that this child is at its top. The page itself does not move. */
export function reveal(list, child) {
  if (child) list.scrollTop += child.getBoundingClientRect().top - list.getBoundingClientRect().top;
}

export const heading = (title, detail) =>
  html("header", {}, html("h2", {}, title), detail && html("p", {}, detail));

export const empty = (...text) => html("p", { class: "empty" }, text);

export const note = (...text) => html("p", { class: "note" }, text);

/** The note in a result, if it has one. An estimate adds a note when its sketch cannot give a useful answer. */
export const caveat = ({ message }) => message.result.note && note(message.result.note);

export const needs = (what, estimate) =>
  empty(`For ${what}, add an estimate to the config:`, html("br"), html("code", {}, estimate));

export function innerWidth(card) {
  const style = getComputedStyle(card);
  return Math.max(NARROWEST_PLOT, card.clientWidth - parseFloat(style.paddingLeft) - parseFloat(style.paddingRight));
}

export function showTip(event, text) {
  const tip = byId("tooltip");
  tip.textContent = text;
  tip.hidden = false;
  const room = document.documentElement.clientWidth - tip.offsetWidth - 8;
  tip.style.left = `${Math.max(8, Math.min(event.clientX + 14, room))}px`;
  tip.style.top = `${Math.max(8, event.clientY - tip.offsetHeight - 12)}px`;
}

for (const type of ["pointermove", "pointerout", "scroll"]) {
  document.addEventListener(type, () => (byId("tooltip").hidden = true), { capture: true });
}
