// Asks the view's server for what is new, a few times a second, and keeps the page's place in time.
// The page pulls, so the server keeps nothing for a browser that has stalled.

import { showContacts } from "./contacts.js";
import { resetLimits, watchControls } from "./controls.js";
import { byId, write } from "./dom.js";
import { duration } from "./format.js";
import { showCondition, showFigures, showStreams } from "./header.js";
import { showHydrophones } from "./hydrophones.js";
import { unpack } from "./levels.js";
import { showMessages } from "./messages.js";
import { drawPlots, spanFor } from "./plots.js";
import { showPlaces } from "./surface.js";

const POLL_MS = 200;
const PATIENCE_MS = 3000; // with no answer for this long, the page says that the connection is lost
const TIMEOUT_MS = 20000; // long enough for a whole history over a slow link

let state = { condition: "connecting", streams: [], stream: null, unreached: [], now_s: 0 };
let shown = {}; // the one result that the beams, the map and the tables show
let rows = [];
let pause = null; // {nowS, intervalS} when it began; `atS` is scrolled to, and `shownS` is on show
let answeredMs = performance.now();
let frame;

const chosenStream = () => new URLSearchParams(location.search).get("stream") ?? state.stream;
const waitedS = () => (performance.now() - answeredMs) / 1000;
const isOffline = () => 1000 * waitedS() > PATIENCE_MS;

async function refresh() {
  const [stream, askedWith, askedIn, atS] = [chosenStream(), rows, pause, pause?.atS];
  const afterS = rows.at(-1)?.time_s ?? 0;
  const query = new URLSearchParams({ stream: stream ?? "", after: pause ? Infinity : afterS });
  if (pause) query.set("at", atS === pause.shownS ? 0 : atS); // nothing is as old as 0
  if (shown.map || shown.surface) query.set("has_map", shown.result_s);
  const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const answer = await response.json();
  answeredMs = performance.now();
  if (askedWith !== rows || askedIn !== pause) return; // the operator has moved on meanwhile

  state = answer;
  if (!pause) {
    // A clock that has stepped back belongs to a restarted server, whose rows would not follow ours.
    const kept = afterS && afterS <= answer.now_s ? rows : [];
    rows = kept.concat(answer.rows.map(unpackRow)).slice(-answer.max_rows);
    show(answer);
  } else if (atS !== pause.shownS) {
    pause.shownS = atS;
    show(answer);
  }
  showStreams(state);
  showFigures(state, shown);
  showMessages(shown, pause ? [] : (state.remarks ?? []), state.now_s);
  showCondition(state, null, Boolean(pause));
  if (!pause) redraw();
}

function unpackRow({ spectrum, raw_spectrum: raw, ...row }) {
  return { ...row, spectrum: unpack(spectrum), rawSpectrum: unpack(raw) };
}

function show(answer) {
  const { result, map } = answer;
  const kept = answer.result_s === shown.result_s ? shown : {};
  shown = {
    ...answer,
    map: map ? { ...map, power: unpack(map.power), rawPower: unpack(map.raw_power) } : kept.map,
    surface: answer.surface ?? kept.surface,
  };
  if (result) document.body.classList.toggle("located", Boolean(result.locations));
  if (result) document.body.dataset.mode = result.echoes ? "pings" : result.band_hz ? "band" : "narrowband";
  const isSimulated = Boolean(shown.truth) || rows.some((row) => row.true_angles_deg.length);
  document.body.classList.toggle("simulated", isSimulated);
  showContacts(shown);
  showPlaces(shown);
  showHydrophones(shown);
  redraw();
}

/** At most once for each frame of the screen, and not at all in a hidden tab. */
function redraw() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => {
    const { nowS, intervalS } = pause ?? { nowS: state.now_s + waitedS(), intervalS: state.interval_s ?? 0 };
    const topS = pause?.atS ?? nowS;
    Object.assign(byId("time"), { min: rows.length ? Math.min(0, rows[0].time_s - nowS) : 0, value: topS - nowS });
    write(byId("back"), topS < nowS ? `−${duration(nowS - topS)}` : "");
    drawPlots(shown, rows, { nowS, topS, intervalS, isPaused: Boolean(pause) });
  });
}

function setPaused(isPaused) {
  const nowS = state.now_s;
  pause = isPaused ? { nowS, intervalS: state.interval_s ?? 0, atS: nowS, shownS: nowS } : null;
  write(byId("pause"), isPaused ? "Resume" : "Pause");
  showCondition(state, isOffline() ? waitedS() : null, isPaused);
  redraw();
}

/** Pauses, and goes to `offsetS` from the pause, or as near as the record reaches. */
function scrollTo(offsetS) {
  if (!pause) setPaused(true);
  pause.atS = Math.min(pause.nowS, Math.max(rows[0]?.time_s ?? Infinity, pause.nowS + offsetS));
  redraw();
}

async function follow() {
  for (;;) {
    await refresh().catch(console.warn);
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
}

byId("stream").onchange = ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams({ stream: target.value })}`);
  rows = [];
  show({});
  resetLimits();
  setPaused(false);
};
byId("pause").onclick = () => setPaused(!pause);
byId("time").oninput = ({ target }) => scrollTo(target.valueAsNumber);
for (const record of [byId("raw-record"), byId("record")]) {
  record.onwheel = (event) => {
    if (!pause) return;
    event.preventDefault();
    scrollTo(pause.atS - pause.nowS - (spanFor(pause.intervalS) * event.deltaY) / record.clientHeight);
  };
}
window.onresize = () => {
  showContacts(shown);
  showHydrophones(shown);
  redraw();
};
watchControls(redraw);

// On a timer of its own, so that the page cannot look live while a request hangs.
setInterval(() => {
  if (!isOffline()) return;
  showCondition(state, waitedS(), Boolean(pause));
  redraw();
}, 500);
follow();
