// The match at each range and depth, with the sources' places and the truth, and the table of those places.

import { Axes, colour } from "./axes.js";
import { byId, fill, fillRow, write } from "./dom.js";
import { degrees, signed } from "./format.js";
import { MARGIN_PX, labelBeside } from "./labels.js";
import { pixel } from "./levels.js";

const RING_PX = 11; // wide enough to leave the peak and the truth's ring in view
const TRUTH_MATCH = 0.15; // of the range: further off than this, a place is not that source's

/** `side` names the matches of `surface` to draw. Each travels as one byte. */
export function drawSurface(canvas, { surface, side, locations, truePlaces }) {
  const [rangeKm, depthM] = [(surface?.range_m ?? [0, 10000]).map((m) => m / 1000), surface?.depth_m ?? 100];
  const axes = new Axes(canvas, rangeKm, [depthM, 0], { top: MARGIN_PX, bottom: 36 });
  axes.picture((...image) => surface && paint(atob(surface[side]), surface.shape, ...image));
  const points = locations.map(({ track, range_m: range, depth_m: depth }) => ({
    text: track,
    x: axes.x(range / 1000),
    y: axes.y(depth),
  }));
  axes.inside(() => {
    for (const { x, y } of points) axes.ring(x, y, RING_PX, colour("track"));
    for (const [range, depth] of truePlaces) axes.ring(axes.x(range / 1000), axes.y(depth), 5);
  });
  labelBeside(axes, points, RING_PX + 2);
  axes.labelAcross((value, digits) => value.toFixed(digits));
  axes.text("Range (km)", axes.left + axes.width / 2, axes.bottom + 29);
  axes.labelUp("Depth (m)", (value, digits) => value.toFixed(digits), { spacingPx: 26 });
  axes.colourScale([0, 1], "Match", (value, digits) => value.toFixed(digits));
}

function paint(matches, [ranges, depths], pixels, width, height) {
  for (let line = 0; line < height; line++) {
    const depth = Math.floor((depths * (line + 0.5)) / height);
    for (let column = 0; column < width; column++) {
      const range = Math.floor((ranges * (column + 0.5)) / width);
      pixels[line * width + column] = pixel(matches.charCodeAt(range * depths + depth), [0, 255]);
    }
  }
}

export function showPlaces({ result, truth }) {
  const headings = ["Track", "Range", "Depth", "Match"].map((text) => ["", text]);
  fillRow(byId("place-columns"), truth ? [...headings, ["true", "True"]] : headings, "th");
  fill(byId("places"), "tr", result?.locations ?? [], (row, place) => {
    const cells = [
      ["", place.track],
      ["chief", `${place.range_m.toFixed(0)} ± ${place.range_std_m.toFixed(0)} m`],
      ["chief", `${place.depth_m.toFixed(1)} ± ${place.depth_std_m.toFixed(1)} m`],
      ["", place.match.toFixed(2)],
    ];
    fillRow(row, truth ? [...cells, ["true", nearest(truth.places_m, place.range_m)]] : cells);
  });
  write(byId("ocean"), result?.ocean ? adjusted(result.ocean) : "");
}

function adjusted({ depth_m: depth, seabed, tilt_deg: tilt, array_shift_m: shift }) {
  const speed = seabed[0]?.speed_m_s[0].toFixed(0);
  return `Water ${depth.toFixed(1)} m, seabed ${speed} m/s, tilt ${degrees(tilt, 1)}, array ${signed(shift, 1)} m`;
}

function nearest(truePlaces, rangeM) {
  const [best] = [...truePlaces].sort((a, b) => Math.abs(a[0] - rangeM) - Math.abs(b[0] - rangeM));
  return best && Math.abs(best[0] / rangeM - 1) <= TRUTH_MATCH ? `${best[0].toFixed(0)}, ${best[1].toFixed(0)} m` : "–";
}
