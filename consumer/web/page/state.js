// Shows whether the numbers on the page can be trusted: live, waiting, behind, stalled, incomplete or offline.

import { byId } from "./dom.js";
import { clock, duration, plain } from "./format.js";

/** Returns the state's name, the CSS class for its colour, and an explanation if it needs one. */
function assess(view, error) {
  if (error) {
    const since = view ? ` These figures are from ${clock(view.seenAt)}.` : "";
    return [error.status === 0 ? "Offline" : "Error", "bad", `${error.message}${since} Trying again.`];
  }
  const { about, status, windows, shown, following } = view;
  if (status.state === "stalled") return ["Stalled", "bad", `These figures are not current: ${status.problem}`];
  if (status.problem) return ["Not ready", "warn", `matsketch is not ready: ${status.problem}`];
  const patience = 3 * about.interval_seconds + 10;
  if (status.seconds_since_merge > patience) {
    return ["Stale", "warn", `The merger last finished a round ${duration(status.seconds_since_merge)} ago. See its log.`];
  }
  const age = status.seconds_behind > 2 * patience ? ` The newest final window is ${duration(status.seconds_behind)} behind the clock.` : "";
  const backlog = `${plain(status.lag_records)} records are waiting`;
  if (status.state === "catching_up") {
    return ["Catching up", "warn", `These figures are not current yet.${status.lag_records ? ` ${backlog}, and the backlog is shrinking.` : ""}${age}`];
  }
  if (status.state === "behind") return ["Behind", "warn", `These figures are not current. ${backlog}.${age}`];
  if (status.state === "waiting") return ["Waiting", "warn", `No new estimates can come: ${status.detail}.`];
  if (!windows.length) {
    const topics = about.input_topics.join(", ");
    return ["Waiting", "", `No estimates yet. They appear once a worker has read events from ${topics}. If events are arriving, look at matsketch_rejected_total.`];
  }
  if (status.seconds_since_estimate > patience + (about.window_seconds ?? 60)) {
    const cause = status.lag_records ? `${plain(status.lag_records)} records are waiting for a worker.` : "No new input is waiting.";
    return ["Stale", "warn", `Nothing has changed for ${duration(status.seconds_since_estimate)}. ${cause}`];
  }
  if (!shown) return ["Paused", "", "That window is no longer kept. Press Latest to go on."];
  const incomplete = view.results.filter(({ message }) => !message.complete);
  // An estimate with `over` stays incomplete long after a loss, so it does not show that this window lost input.
  const own = incomplete.filter(({ spec }) => !spec.over);
  if (own.length) {
    return ["Incomplete", "warn", `Some of this window's input is known to be missing from these figures.${dropped(own)}${age}`];
  }
  const names = incomplete.map(({ spec }) => spec.name).join(", ");
  const note = names && `Some input is known to be missing from the longer span of ${names}.${dropped(incomplete)}`;
  if (!following) return ["Paused", "", note];
  return age ? ["Old data", "warn", `No newer window is final.${age} ${note}`.trim()] : ["Live", "good", note];
}

function dropped(results) {
  const most = Math.max(...results.map(({ message }) => message.dropped ?? 0));
  return most ? ` Events dropped: ${plain(most)}.` : "";
}

export function drawState(view, error) {
  const [word, tone, sentence = ""] = assess(view, error);
  // Screen readers announce every write to these elements, so write only when the text has changed.
  for (const [id, kind, text] of [["state", "pill", word], ["notice", "notice", sentence]]) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
    byId(id).className = `${kind} ${tone}`;
  }
  byId("notice").hidden = !sentence;
  byId("figures").hidden = !view;
  byId("figures").classList.toggle("outdated", Boolean(error));
}
