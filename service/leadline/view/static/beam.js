// One block's beam pattern over its background, with its contacts and their aliases marked.

import { Axes, colour } from "./axes.js";
import { degrees, signed } from "./format.js";
import { MARGIN_PX, labelAbove } from "./labels.js";

const CLEAR_PX = 5; // between a peak and the line that points to it

/** `db` and `backgroundDb` lie on even grids from -90 to 90 degrees. `bearings` come strongest first. */
export function drawBeam(canvas, { db, backgroundDb, ink, bearings, trueAngles, bearingsDeg, rangeDb, pointer }) {
  const axes = new Axes(canvas, bearingsDeg, rangeDb, { top: MARGIN_PX, bottom: 22 });
  axes.labelBearings({ grid: true });
  axes.labelUp("Power (dB)", signed, { grid: true, spacingPx: 20 });
  if (!(db?.length > 1)) return;

  const curve = (levels) => levels.map((level, n) => [axes.x((180 * n) / (levels.length - 1) - 90), axes.y(level)]);
  const dbAt = (angle) => db[Math.round(((angle + 90) / 180) * (db.length - 1))];
  const labels = [
    ...bearings.map(({ track, angle_deg: angleDeg }) => ({ text: track, angleDeg })),
    ...bearings.flatMap(({ track, aliases_deg: aliases = [] }) =>
      aliases.map((angleDeg) => ({ text: `${track}?`, angleDeg, isAlias: true })),
    ),
  ];
  axes.inside(() => {
    if (backgroundDb?.length > 1) axes.area(curve(backgroundDb), `${colour("sea")}99`);
    axes.line(curve(db), colour(ink), 1.5);
    for (const { angleDeg, isAlias } of labels) {
      const [x, foot] = [axes.x(angleDeg), Math.max(axes.top, axes.y(dbAt(angleDeg)) - CLEAR_PX)];
      axes.line([[x, axes.top], [x, foot]], colour(isAlias ? "bad" : "track"), 1, isAlias ? [2, 3] : []);
    }
    for (const angle of trueAngles) axes.ring(axes.x(angle), axes.bottom - 6);
  });
  labelAbove(axes, labels);
  axes.cursor(pointer, (angle) => `${degrees(angle, 1)}  ${signed(dbAt(angle), 1)} dB`);
}
