// One ping's map of range against bearing, with its echoes and the trails of their tracks.

import { Axes, colour } from "./axes.js";
import { degrees, signed } from "./format.js";
import { MARGIN_PX, labelBeside } from "./labels.js";
import { pixel } from "./levels.js";
import { trackLines } from "./tracks.js";

const RING_PX = 9; // wide enough to leave the echo itself in view

/** `side` names the levels of `map` to draw. `echoes` come strongest first. */
export function drawMap(canvas, view) {
  const { map, side, echoes, rows, holdS, trueAngles, bearingsDeg, rangeM, rangeDb, hasTracks, pointer } = view;
  const axes = new Axes(canvas, bearingsDeg, rangeM, { top: MARGIN_PX, bottom: 38, left: 54 });
  axes.picture((...image) => map && paintMap(axes, map, map[side].db, rangeDb, ...image));
  if (hasTracks) {
    const points = echoes
      .filter((echo) => axes.spans(echo.angle_deg) && echo.range_m >= rangeM[0] && echo.range_m <= rangeM[1])
      .map((echo) => ({ text: echo.track, x: axes.x(echo.angle_deg), y: axes.y(echo.range_m) }));
    axes.inside(() => {
      drawTrails(axes, trackLines(rows, holdS));
      for (const { x, y } of points) axes.ring(x, y, RING_PX, colour("track"));
      for (const angle of trueAngles) axes.ring(axes.x(angle), axes.bottom - 6);
    });
    labelBeside(axes, points, RING_PX + 2);
  }
  axes.labelBearings();
  axes.text("Bearing from broadside", axes.left + axes.width / 2, axes.bottom + 31);
  axes.labelUp("Range (m)", (value, digits) => value.toFixed(digits));
  axes.colourScale(rangeDb);
  if (map && pointer?.rangeM !== undefined) {
    const y = axes.y(pointer.rangeM);
    axes.line([[axes.left, y], [axes.right, y]], "#fffa");
    axes.cursor(pointer, (angle) => {
      const [cell, beam] = [Math.floor(cellAt(map, pointer.rangeM)), Math.floor(beamAt(map, angle))];
      const db = beam >= 0 && beam < map.shape[1] ? map[side].db[cell * map.shape[1] + beam] : undefined;
      return `${degrees(angle, 1)}  ${pointer.rangeM.toFixed(1)} m${db === undefined ? "" : `  ${signed(db, 1)} dB`}`;
    });
  }
}

// The cells divide the range evenly, and the beams divide the sine of the bearing evenly.
const cellAt = ({ shape, range_m: [near, far] }, rangeM) => (shape[0] * (rangeM - near)) / (far - near);
const beamAt = ({ shape, widest_sine: widest }, angle) =>
  (shape[1] * (Math.sin((angle * Math.PI) / 180) / widest + 1)) / 2;

/** A line of pixels takes the loudest of the cells that it covers, and is interpolated between beams. */
function paintMap(axes, map, db, rangeDb, pixels, width, height) {
  const [cells, beams] = map.shape;
  const cellOf = (line) => cellAt(map, axes.valuesAt(0, axes.top + (line * axes.height) / height)[1]);
  const places = Array.from({ length: width }, (_, n) => beamAt(map, axes.valuesAt(axes.left + n + 0.5, 0)[0]));
  const loudest = new Float32Array(beams);
  for (let line = 0; line < height; line++) {
    const [first, end] = [Math.max(0, Math.floor(cellOf(line + 1))), Math.min(cells, Math.ceil(cellOf(line)))];
    if (!(first < end)) continue;
    loudest.fill(-Infinity);
    for (let at = first * beams; at < end * beams; at++) loudest[at % beams] = Math.max(loudest[at % beams], db[at]);
    places.forEach((place, column) => {
      if (!(place >= 0 && place <= beams)) return;
      const between = Math.max(0, Math.min(beams - 1, place - 0.5));
      const [low, high] = [loudest[Math.floor(between)], loudest[Math.ceil(between)]];
      pixels[line * width + column] = pixel(low + (high - low) * (between % 1), rangeDb);
    });
  }
}

/** Each trail stops at the ring around its newest echo. */
function drawTrails(axes, lines) {
  for (const { points } of lines) {
    const path = points.map(({ angleDeg, rangeM }) => [axes.x(angleDeg), axes.y(rangeM)]);
    const [x, y] = path.at(-1);
    axes.line(path.filter((point) => Math.hypot(point[0] - x, point[1] - y) > RING_PX), colour("track"), 1.5);
  }
}
