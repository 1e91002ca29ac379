// A bearing-time record: newest at the top, blank where no result came.

import { Axes, colour } from "./axes.js";
import { degrees } from "./format.js";
import { MARGIN_PX, labelAbove } from "./labels.js";
import { pixel } from "./levels.js";
import { trackLines } from "./tracks.js";

const RING_SPACING_PX = 48;

/**
 * `rows` run oldest first, and each stands until the next, or for `holdS` at most. `side` names the spectrum
 * to draw. The top is at `topS`, and ages count back from `nowS`.
 */
export function drawRecord(canvas, view) {
  const { rows, nowS, topS, spanS, holdS, bearingsDeg, rangeDb, hasTracks, isPaused, pointer } = view;
  const [unitS, unit] = spanS <= 120 ? [1, "Seconds"] : spanS <= 7200 ? [60, "Minutes"] : [3600, "Hours"];
  const age = (timeS) => (nowS - timeS) / unitS;
  const axes = new Axes(canvas, bearingsDeg, [age(topS - spanS), age(topS)], { top: MARGIN_PX, bottom: 38 });
  const y = (timeS) => axes.y(age(timeS));
  paintSpectra(axes, view, y);
  if (hasTracks) {
    const lines = trackLines(rows, holdS);
    axes.inside(() => {
      for (const { points } of lines) {
        const path = points.map(({ angleDeg, timeS }) => [axes.x(angleDeg), y(timeS)]);
        axes.line([[path[0][0], path[0][1] + 1], ...path], colour("track"), 1.5); // a lone detection is a dot
      }
      drawTruth(axes, rows, y, (spanS * RING_SPACING_PX) / axes.height);
    });
    const newest = topS - rows.at(-1)?.time_s < holdS ? rows.at(-1).tracks : [];
    labelAbove(axes, newest.map(([text, angleDeg]) => ({ text, angleDeg })));
  }
  axes.labelBearings();
  axes.text("Bearing from broadside", axes.left + axes.width / 2, axes.bottom + 31);
  axes.labelUp(`${unit} ${isPaused ? "before the pause" : "ago"}`, (value, digits) => value.toFixed(digits));
  axes.colourScale(rangeDb);
  axes.cursor(pointer, (angle) => degrees(angle, 1));
}

function paintSpectra(axes, { rows, side, holdS, rangeDb }, y) {
  axes.picture((pixels, width, height) => {
    const line = (timeS) => Math.max(0, Math.min(height, Math.round(y(timeS) - axes.top)));
    const [fromDeg, toDeg] = axes.across;
    const edges = Array.from({ length: width + 1 }, (_, n) => (fromDeg + ((toDeg - fromDeg) * n) / width + 90) / 180);
    rows.forEach((row, n) => {
      const [first, end] = [line(Math.min(row.time_s + holdS, rows[n + 1]?.time_s ?? Infinity)), line(row.time_s)];
      if (!row[side] || first >= end) return;
      const { db } = row[side];
      for (let column = 0; column < width; column++) {
        const level = highest(db, edges[column] * (db.length - 1), edges[column + 1] * (db.length - 1));
        pixels[first * width + column] = pixel(level, rangeDb);
      }
      for (let at = first + 1; at < end; at++) pixels.copyWithin(at * width, first * width, (first + 1) * width);
    });
  });
}

/** The highest level between two places, so that a peak thinner than a pixel still shows. */
function highest(db, from, to) {
  let level = db[Math.round((from + to) / 2)];
  for (let bin = Math.ceil(from); bin < to; bin++) level = Math.max(level, db[bin]);
  return level;
}

/** Rings at whole multiples of `everyS`, so that they scroll with the record. */
function drawTruth(axes, rows, y, everyS) {
  rows.forEach((row, n) => {
    if (n && Math.floor(row.time_s / everyS) === Math.floor(rows[n - 1].time_s / everyS)) return;
    for (const angle of row.true_angles_deg) axes.ring(axes.x(angle), y(row.time_s), 3);
  });
}
