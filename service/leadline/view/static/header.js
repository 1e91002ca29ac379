// The top of the page: the streams, whether the data is live, and the stream's figures.

import { byId, write } from "./dom.js";
import { duration, figures, hertz } from "./format.js";

export function showStreams({ streams, stream }) {
  const select = byId("stream");
  const names = stream === null || streams.includes(stream) ? streams : [stream, ...streams];
  if (names.join() !== Array.from(select.options, (option) => option.value).join()) {
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  if (select.value !== stream) select.value = stream;
}

/** `offlineS` is how long the view's own server has not answered, or null while it does. */
export function showCondition(state, offlineS, isPaused) {
  const condition = offlineS === null ? state.condition : "offline";
  const hasResult = state.age_s !== undefined;
  const stale = hasResult ? `Stale: the last result came ${duration(state.age_s)} ago.` : "No result yet.";
  const [label, cause] = {
    connecting: ["Connecting", ""],
    live: [isPaused ? "Paused" : "Live", ""],
    silent: ["Array silent", `${stale} The daemon is running, and waits for blocks.`],
    starting: ["Daemon starting", `${stale} The daemon is loading or compiling its kernels.`],
    stuck: ["Daemon stuck", `${stale} The daemon is stuck on one block.`],
    no_daemon: [hasResult ? "Daemon lost" : "No daemon", `${stale} No daemon is heard.`],
    unserved: ["Stream lost", `${stale} No daemon that is heard has this stream.`],
    offline: ["Connection lost", `Stale: leadline view has not answered for ${duration(offlineS)}. Reconnecting.`],
  }[condition];
  const asides = [
    state.unreached.length ? `Trying to connect to ${state.unreached.join(", ")}.` : "",
    state.is_full ? "There are more streams than this page keeps: choose some with --stream." : "",
  ];
  const notice = [cause, ...(offlineS === null ? asides : [])].filter(Boolean).join(" ");
  document.body.dataset.condition = condition;
  document.body.classList.toggle("paused", isPaused);
  document.title = [label === "Live" ? state.stream : label, "Leadline"].join(" · ");
  write(byId("condition"), label);
  write(byId("notice"), notice);
  byId("notice").hidden = !notice;
}

export function showFigures(state, { result, block_time: time }) {
  const { blocks_per_s: rate, latency_s: latency, gaps, missed_blocks: missed } = state;
  const isHeard = rate !== undefined;
  write(byId("frequency"), result?.frequency_hz ? hertz(...(result.band_hz ?? [result.frequency_hz])) : "–");
  write(byId("rate"), isHeard ? figures(rate) : "–");
  write(byId("latency"), isHeard ? `${figures(1000 * latency)} ms` : "–");
  write(byId("gaps"), !isHeard ? "–" : gaps ? `${gaps} (${missed} missed)` : "0");
  const block = result && `${result.echoes ? "Ping" : "Block"} ${result.seq}, ${time.replace(/T(.*)\.\d+Z/, " $1 UTC")}`;
  write(byId("block"), block ?? (isHeard ? "No result is kept from this time" : ""));
}
