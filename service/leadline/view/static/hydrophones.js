// Each hydrophone's level, learnt correction and fault: a chart along the array, and a table.

import { Axes, colour, ticks } from "./axes.js";
import { byId, fill, fillRow, write } from "./dom.js";
import { degrees, runs, signed, words } from "./format.js";

const NO_LEVEL_DB = -120; // as on the wire
const CHART_DB = 20; // either side of the typical level. A channel beyond this has failed
const SUMMED_UP_OVER = 6; // faults: more may not fit in the table without scrolling

export function showHydrophones({ result, truth }) {
  const { sensors = 0, failed = [], level_db: levels = [], gain_db: gains = [], phase_deg: phases = [] } = result ?? {};
  const causes = new Map(failed.map(({ channel, cause }) => [channel, words(cause)]));
  const kinds = new Map(truth?.failed.map(({ channel, kind }) => [channel, words(kind)]));
  const hasFault = (channel) => causes.has(channel) || kinds.has(channel);
  const channels = [...Array(sensors).keys()];

  fill(byId("array"), "tr", [...channels].sort((a, b) => hasFault(b) - hasFault(a)), (row, n) => {
    const isCorrected = !causes.has(n) && n < gains.length && n < phases.length;
    row.className = causes.has(n) ? "failed" : "";
    fillRow(row, [
      ["number", n],
      ["level", levels[n] > NO_LEVEL_DB ? `${signed(levels[n], 1)} dB` : "–"],
      ["gain", isCorrected ? `${signed(gains[n], 1)} dB` : "–"],
      ["phase", isCorrected ? degrees(phases[n], 0) : "–"],
      ["cause", causes.get(n) ?? ""],
      ["truth", kinds.get(n) ?? ""],
    ]);
  });
  write(byId("health"), sensors ? `${sensors - causes.size} of ${sensors} in use` : "");
  const groups = [...new Set(causes.values())].map(
    (cause) => `${runs(channels.filter((n) => causes.get(n) === cause))} ${cause}`,
  );
  write(byId("faults"), causes.size > SUMMED_UP_OVER ? groups.join("; ") : "");
  drawLevels(byId("levels"), channels, levels, causes);
}

/** A bar for each channel rises to its level. A failed one's whole column is marked, since it may have none. */
function drawLevels(canvas, channels, levels, causes) {
  const axes = new Axes(canvas, [-0.5, channels.length - 0.5], [-CHART_DB, CHART_DB], { top: 6, bottom: 18, right: 6 });
  axes.labelUp("dB", signed, { grid: true, spacingPx: 14 });
  const width = Math.max(1, (0.75 * axes.width) / channels.length);
  for (const n of channels) {
    const left = axes.x(n) - width / 2;
    const top = axes.y(Math.max(-CHART_DB, Math.min(CHART_DB, levels[n] ?? -Infinity)));
    axes.pen.fillStyle = `${colour("bad")}44`;
    if (causes.has(n)) axes.pen.fillRect(left, axes.top, width, axes.height);
    axes.pen.fillStyle = colour(causes.has(n) ? "bad" : "good");
    axes.pen.fillRect(left, top - 1, width, axes.bottom - top + 2);
  }
  for (const [n] of ticks(axes.across, Math.min(channels.length, 8))) axes.text(n, axes.x(n), axes.bottom + 11);
}
