// Track numbers, placed so that they cover neither the data nor each other.

import { TAG_PX, colour } from "./axes.js";

const GAP_PX = 2;
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
const MOST_BESIDE = 12; // more numbers would hide the seabed
export const MARGIN_PX = TAG_PX + 9; // above a plot, for a row of labels and their pointers

/**
 * Labels {text, angleDeg, isAlias} in a row above the plot, each with a pointer to its bearing.
 * They come in order of importance, and those that the row has no room for are left out.
 */
export function labelAbove(axes, labels) {
  let roomPx = axes.width;
  const row = labels
    .filter(({ angleDeg }) => axes.spans(angleDeg))
    .map((label) => ({ ...label, x: axes.x(label.angleDeg), width: axes.tagWidth(label.text) + GAP_PX }))
    .filter(({ width }) => (roomPx -= width) >= 0)
    .sort((a, b) => a.x - b.x);
  let edge = axes.left;
  for (const label of row) edge = (label.middle = Math.max(label.x, edge + label.width / 2)) + label.width / 2;
  edge = axes.right;
  for (const label of [...row].reverse()) {
    edge = (label.middle = Math.min(label.middle, edge - label.width / 2)) - label.width / 2;
  }
  for (const { text, x, middle, isAlias } of row) {
    axes.line([[middle, TAG_PX], [x, axes.top]], colour(isAlias ? "bad" : "track"));
    axes.tag(text, middle, TAG_PX / 2, ...(isAlias ? [colour("bad"), colour("page")] : []));
  }
}

/**
 * Labels beside the most important `points` {text, x, y}, which come first, and clear of all by `radiusPx`.
 * A point with no free side gets none.
 */
export function labelBeside(axes, points, radiusPx) {
  const taken = points.map(({ x, y }) => ({ x, y, width: 2 * radiusPx, height: 2 * radiusPx }));
  const overlap = (a, b) =>
    2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
  const isInside = ({ x, y, width }) =>
    x - width / 2 > axes.left && x + width / 2 < axes.right && y > axes.top && y < axes.bottom;
  for (const { text, x, y } of points) {
    if (taken.length === points.length + MOST_BESIDE) break;
    const [width, height] = [axes.tagWidth(text) + GAP_PX, TAG_PX + GAP_PX];
    const [dx, dy] = [radiusPx + width / 2 + 1, radiusPx + height / 2 + 1];
    const boxes = SIDES.map(([right, down]) => ({ x: x + right * dx, y: y + down * dy, width, height }));
    const place = boxes.find((box) => isInside(box) && !taken.some((other) => overlap(box, other)));
    if (!place) continue;
    taken.push(place);
    axes.tag(text, place.x, place.y);
  }
}
