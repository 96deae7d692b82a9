// The incidents of all matrices, at the top of the page: the open ones first, then those that have ended.

import { get } from "./api.js";
import { byId, fill, heading, html, reveal } from "./dom.js";
import { moment, spanText } from "./format.js";

let drawn = null;
let revealed = null;

/** The recent final messages of each `incidents` estimate, oldest first. */
export function loadIncidents(about, limit) {
  const specs = about.estimates.filter(({ kind }) => kind === "incidents");
  return Promise.all(
    specs.map(async (spec) => ({ spec, ...(await get(["estimates", spec.name, "history"], { status: "final", limit })) })));
}

const openIn = (message) => message.result.items.filter(({ state }) => state === "open");

/** The messages of one matrix in whose windows an incident was open. */
export const incidentWindows = ({ incidents, matrix }) =>
  incidents.filter(({ spec }) => spec.matrix === matrix.name).flatMap(({ messages }) => messages.filter((message) => openIn(message).length));

/** Each incident of one estimate once, in its newest state, with the windows in which it was open. */
function follow({ spec, messages }) {
  const found = new Map();
  for (const message of messages) {
    for (const item of message.result.items) {
      const windows = found.get(item.id)?.windows ?? [];
      if (item.state === "open") windows.push(message.window.start);
      const isOpen = item.state === "open" && message === messages.at(-1);
      found.set(item.id, { spec, item, windows, isOpen, end: item.end ?? message.window.end });
    }
  }
  return [...found.values()];
}

function row({ spec, item, windows, isOpen, end }, { about, shown, following, show }) {
  const isChosen = !following && windows.includes(shown?.window?.start);
  const facts = [item.type, isOpen ? `since ${moment(item.start)}` : spanText({ start: item.start, end }),
    about.matrices.length > 1 && spec.matrix, `${spec.name} ${item.id}`];
  const target = (isOpen ? windows.at(-1) : windows[0]) ?? item.start;
  return html("li", { class: isOpen ? "incident bad" : "incident", "aria-current": isChosen && "true" },
    html("span", { class: isOpen ? "pill bad" : "pill" }, isOpen ? "Open" : "Ended"),
    html("div", {}, html("strong", {}, item.summary), html("small", {}, facts.filter(Boolean).join(" · "))),
    html("button", { "data-focus": `${spec.name} ${item.id}`, onclick: () => show(spec.matrix, target) }, "Show"));
}

/** Says how many are open. It never says "none" for a window that has not been judged. */
function summary(incidents, count) {
  const newest = incidents.map(({ messages }) => messages.at(-1)).filter(Boolean);
  if (!newest.length) return "no window is final yet";
  const until = moment(Math.min(...newest.map(({ window }) => Date.parse(window.end))));
  const learning = newest.filter(({ result }) => result.learning).map(({ estimate }) => estimate).join(", ");
  return `${count || "none"} open at ${until}${learning && `; ${learning} is still learning what is normal`}`;
}

export function drawIncidents(view) {
  const card = byId("incidents");
  card.hidden = !view.incidents.length;
  const all = view.incidents.flatMap(follow);
  all.sort((a, b) => b.isOpen - a.isOpen || Date.parse(b.item.start) - Date.parse(a.item.start));
  const chosen = view.following ? null : view.shown?.window?.start;
  const detail = summary(view.incidents, all.filter(({ isOpen }) => isOpen).length);
  const state = JSON.stringify([all, chosen, detail]);
  if (state === drawn) return;
  drawn = state;
  const scrolled = card.querySelector("ol")?.scrollTop;
  const list = html("ol", {}, all.map((incident) => row(incident, view)));
  fill(card, heading("Incidents", detail), all.length > 0 && list);
  list.scrollTop = scrolled ?? 0;
  if (chosen !== revealed) reveal(list, list.querySelector("[aria-current]") ?? list.firstChild);
  revealed = chosen;
}
