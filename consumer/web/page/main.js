// Polls the API, and draws whatever it last returned.

import { drawAlarms } from "./alarms.js";
import { get } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { spanText } from "./format.js";
import { drawHeatmap } from "./heatmap.js";
import { drawIncidents, loadIncidents } from "./incidents.js";
import { drawLookup } from "./lookup.js";
import { drawRankings } from "./rankings.js";
import { drawSpectrum } from "./spectrum.js";
import { drawState } from "./state.js";
import { drawTiles } from "./tiles.js";
import { drawTimeline } from "./timeline.js";

const POLL_MS = 1000;
const WINDOWS_SHOWN = 288;

// The selected matrix and window are kept after the # in the URL, so a link opens the same view.
const chosen = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

function choose(changes) {
  const choices = new URLSearchParams(location.hash.slice(1));
  for (const [name, value] of Object.entries(changes)) {
    if (value) choices.set(name, value);
    else choices.delete(name);
  }
  history.replaceState(null, "", `${location.origin}${location.pathname}#${choices}`);
  refresh();
}

const pick = (start) => choose({ window: start });
const show = (matrix, start) => choose({ matrix, window: start });

let view = null;
let latestRefresh = 0;

async function load(status, wanted) {
  const [about, { windows }, { alarms }] = await Promise.all([
    view?.status.started === status.started ? view.about : get([]),
    get(["windows"], { limit: WINDOWS_SHOWN }),
    get(["alarms"]),
  ]);
  const matrix = about.matrices.find(({ name }) => name === chosen("matrix")) ?? about.matrices[0];
  const specs = about.estimates.filter((spec) => spec.matrix === matrix.name);
  const latest = windows.findLast(({ status }) => status === "final") ?? windows.at(-1);
  const start = chosen("window") ?? latest?.window?.start;
  const { estimates } = await get(["estimates"], { window: start });
  const shown = windows.find(({ window }) => window?.start === start) ?? estimates[0];
  const [series, heatmap, incidents] = await Promise.all([
    loadSeries(specs, windows),
    loadHeatmap(matrix, shown, estimates.map(({ updates, complete }) => [updates, complete])),
    loadIncidents(about, WINDOWS_SHOWN),
  ]);
  const results = specs.flatMap((spec) =>
    estimates.filter(({ estimate }) => estimate === spec.name).map((message) => ({ spec, message })));
  const ours = alarms.filter(({ estimate }) => specs.some(({ name }) => name === estimate));
  return { wanted, about, matrix, specs, windows, shown, results, series, heatmap, alarms: ours, incidents, pick, show };
}

function loadSeries(specs, windows) {
  const charted = specs.filter(({ kind, over }) => kind === "anomaly" || (kind === "totals" && !over));
  const since = windows[0]?.window?.start;
  return Promise.all(
    charted.map(async (spec) => ({ spec, ...(await get(["estimates", spec.name, "series"], { since })) })));
}

async function loadHeatmap(matrix, shown, updates) {
  if (!shown) return null;
  const size = innerWidth < 700 ? 10 : 16;
  const id = JSON.stringify([matrix.name, shown.window, shown.status, updates, size]);
  if (view?.heatmap?.id === id) return view.heatmap;
  try {
    return { id, ...(await get(["matrices", matrix.name, "heatmap"], { window: shown.window?.start, size })) };
  } catch (error) {
    if (!error.status) throw error;
    return { problem: error.message };
  }
}

async function refresh() {
  const attempt = ++latestRefresh;
  try {
    const status = await get(["status"]);
    const wanted = [status.started, status.revision, location.hash].join();
    const changed = wanted !== view?.wanted;
    const loaded = changed ? await load(status, wanted) : view;
    if (attempt !== latestRefresh) return;
    view = { ...loaded, status, seenAt: Date.now(), following: !chosen("window") };
    drawState(view);
    drawTiles(view);
    if (changed) draw();
  } catch (error) {
    if (attempt === latestRefresh) drawState(view, error);
  }
}

function drawControls({ about, matrix, windows, shown, following }) {
  const select = byId("matrix");
  const names = about.matrices.map(({ name }) => name);
  if (names.join() !== [...select.options].map(({ value }) => value).join()) {
    fill(select, names.map((name) => html("option", { value: name }, name)));
  }
  select.value = matrix.name;
  select.hidden = names.length < 2;
  byId("version").textContent = `matsketch ${about.version} · times in ${Intl.DateTimeFormat().resolvedOptions().timeZone}`;
  byId("stepper").hidden = !about.window_seconds || !windows.length;
  fill(byId("window"), shown?.window ? spanText(shown.window) : "–",
    shown?.status === "open" && [" ", html("span", { class: "pill warn" }, "still filling")]);
  const place = windows.indexOf(shown);
  for (const [id, neighbour] of [["earlier", windows[place - 1]], ["later", windows[place + 1]]]) {
    byId(id).disabled = !neighbour;
    byId(id).onclick = () => pick(neighbour.window.start);
  }
  byId("follow").disabled = following;
}

function draw() {
  for (const part of [drawControls, drawIncidents, drawTimeline, drawAlarms, drawHeatmap, drawSpectrum, drawRankings, drawLookup]) {
    part(view);
  }
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, POLL_MS);
}

byId("matrix").addEventListener("change", (event) => choose({ matrix: event.target.value }));
byId("follow").addEventListener("click", () => pick(null));
addEventListener("hashchange", refresh);
addEventListener("resize", () => view && [drawTimeline, drawHeatmap].forEach((part) => part(view)));
poll();
