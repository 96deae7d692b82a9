// Says whether the figures can be trusted: live, waiting, stale, incomplete or out of reach.

import { byId } from "./dom.js";
import { clock, duration, plain } from "./format.js";

/** A word, its tone, and a sentence if the word needs one. */
function assess(view, error) {
  if (error) {
    const since = view ? ` These figures are from ${clock(view.seenAt)}.` : "";
    return [error.status === 0 ? "Offline" : "Error", "bad", `${error.message}${since} Trying again.`];
  }
  const { about, status, windows, shown, following } = view;
  if (status.problem) return ["Not ready", "warn", `matsketch is not ready: ${status.problem}`];
  const patience = 3 * about.interval_seconds + 10;
  if (status.seconds_since_merge > patience) {
    return ["Stale", "warn", `The merger last finished a round ${duration(status.seconds_since_merge)} ago. See its log.`];
  }
  if (!windows.length) {
    const topics = about.input_topics.join(", ");
    return ["Waiting", "", `No estimates yet. They appear once a worker has read events from ${topics}. If events are arriving, look at matsketch_rejected_total.`];
  }
  if (status.seconds_since_estimate > patience + (about.window_seconds ?? 60)) {
    const cause = status.lag_records ? `${plain(status.lag_records)} records are waiting for a worker.` : "No new input is waiting.";
    return ["Stale", "warn", `Nothing has changed for ${duration(status.seconds_since_estimate)}. ${cause}`];
  }
  if (!shown) return ["Paused", "", "That window is no longer kept. Press Latest to go on."];
  if (view.results.some(({ message }) => !message.complete)) {
    return ["Incomplete", "warn", "Some of this window's input is known to be missing from these figures."];
  }
  return following ? ["Live", "good"] : ["Paused", ""];
}

export function drawState(view, error) {
  const [word, tone, sentence = ""] = assess(view, error);
  // Screen readers announce these on every write, so write only what differs.
  for (const [id, kind, text] of [["state", "pill", word], ["notice", "notice", sentence]]) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
    byId(id).className = `${kind} ${tone}`;
  }
  byId("notice").hidden = !sentence;
  byId("figures").hidden = !view;
  byId("figures").classList.toggle("outdated", Boolean(error));
}
