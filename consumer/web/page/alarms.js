// The list of alarms. Each can be opened to show its culprits: the keys that caused it.

import { bars, keyButton } from "./bars.js";
import { byId, empty, fill, heading, html, needs, reveal } from "./dom.js";
import { keyText, plain, plural, signed, spanText, unitOf } from "./format.js";

const CULPRITS_SHOWN = 5;
const OPEN_AT_FIRST = 2;
const openedByUser = new Map();
let drawn = null;
let revealed = null;

/**
 * Groups alarms into incidents, newest first. An alarm continues an incident if the same estimate
 * raised an alarm in the window before, and its first culprit was a culprit then too.
 */
function incidents(alarms) {
  const keys = ({ result }) => result.culprits.map(({ key }) => keyText(key));
  const found = [];
  for (const alarm of alarms) {
    const run = found.findLast((run) => run[0].estimate === alarm.estimate);
    const last = run?.at(-1);
    const follows = last && Date.parse(last.window.end) >= Date.parse(alarm.window.start);
    if (follows && keys(last).includes(keys(alarm)[0])) run.push(alarm);
    else found.push([alarm]);
  }
  return found.reverse();
}

function headline(matrix, culprits) {
  if (!culprits.length) return "A change with no single culprit";
  const [first] = culprits;
  const key = keyText(first.key, first.of);
  const fan = culprits.find((other) => other.by === "fan" && other.value > 0 && other.of === first.of && keyText(other.key) === keyText(first.key));
  if (plural(matrix, "rows") !== "sources") return `${first.value < 0 ? "Drop" : "Rise"} at ${key}`;
  if (fan) return fan.of === "cols" ? `Many sources to ${key}` : `Many destinations from ${key}`;
  return `${first.value < 0 ? "Drop" : "Spike"} ${{ rows: "from", cols: "to", entries: "on" }[first.of]} ${key}`;
}

function incident(run, recent, { matrix, pick }) {
  const worst = run.reduce((a, b) => (b.result.score > a.result.score ? b : a));
  const { score, threshold, culprits } = worst.result;
  const id = `${worst.estimate} ${run[0].window.start}`;
  const units = { value: signed(unitOf(matrix, worst)) };
  for (const [of, other] of [["rows", "cols"], ["cols", "rows"]]) {
    units[of] = (count) => `${signed(plain)(Math.round(count))} ${plural(matrix, other)}`;
  }
  const side = (of) => (of === "entries" ? null : html("small", {}, matrix[of.slice(0, 3)].field));
  const title = headline(matrix, culprits);
  const remember = (event) => openedByUser.set(id, !event.currentTarget.parentNode.open);
  return html("details", { class: "alarm", open: (openedByUser.get(id) ?? recent) && "" },
    html("summary", { "data-focus": id, onclick: remember },
      html("strong", { title }, title),
      html("small", {}, `${spanText({ start: run[0].window.start, end: run.at(-1).window.end })} · score ${plain(score)}, threshold ${plain(threshold)}`)),
    html("div", {},
      bars(culprits.slice(0, CULPRITS_SHOWN), ({ key, of }) => [side(of), keyButton(key, of)], ({ by, of }) => units[by === "fan" ? of : "value"]),
      html("button", { onclick: () => pick(worst.window.start) }, "Show this window")));
}

export function drawAlarms(view) {
  const card = byId("alarms");
  const detectors = view.series.filter(({ spec }) => spec.kind === "anomaly");
  const judging = detectors.some(({ points }) => points.some(({ status, learning }) => status === "final" && !learning));
  const chosen = view.following ? null : view.shown?.window?.start;
  const state = JSON.stringify([view.matrix.name, detectors.length, judging, view.alarms, chosen]);
  if (state === drawn) return;
  drawn = state;
  if (!detectors.length) return fill(card, heading("Alarms"), needs("alarms", `{kind: anomaly, matrix: ${view.matrix.name}}`));
  const runs = incidents(view.alarms);
  const quiet = judging ? "No alarms so far." : "Still learning what is normal, so there can be no alarm yet.";
  const scrolled = card.querySelector(".alarm-list")?.scrollTop;
  const place = runs.findIndex((run) => run.some(({ window }) => window.start === chosen));
  const list = html("div", { class: "alarm-list" }, runs.map((run, i) => incident(run, i < OPEN_AT_FIRST || i === place, view)));
  fill(card, heading("Alarms", runs.length ? "culprits, by their distance from normal" : null), runs.length ? list : empty(quiet));
  list.scrollTop = scrolled ?? 0;
  if (chosen !== revealed) reveal(list, list.children[place]);
  revealed = chosen;
}
