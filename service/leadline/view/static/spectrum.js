// The spectrum of one contact in a band.

import { Axes, colour } from "./axes.js";
import { signed } from "./format.js";
import { roundUp } from "./levels.js";

const DEPTH_DB = 30;

/** `db` is the contact's power in equal parts of `bandHz`. */
export function drawSpectrum(canvas, db, bandHz) {
  const highDb = db.length ? roundUp(Math.max(...db) + 1) : 0;
  const axes = new Axes(canvas, bandHz, [highDb - DEPTH_DB, highDb], { top: 7, bottom: 22, right: 28 });
  axes.labelAcross((value, digits) => value.toFixed(digits), { grid: true });
  axes.labelUp("dB", signed, { grid: true, spacingPx: 16 });
  axes.text("Hz", axes.right + 26, axes.bottom - 4, "right");
  if (!db.length) return;
  const x = (part) => axes.left + (axes.width * part) / db.length;
  const steps = db.flatMap((level, n) => [[x(n), axes.y(level)], [x(n + 1), axes.y(level)]]);
  axes.inside(() => {
    axes.area(steps, `${colour("good")}33`);
    axes.line(steps, colour("good"), 1.5);
  });
}
