// A canvas with two linear axes. The plots share their side margins, so their bearings line up.

import { degrees, signed } from "./format.js";
import { viridis } from "./levels.js";

const LEFT_PX = 48;
const RIGHT_PX = 42;
const TICK_SPACING_PX = 46;
export const TAG_PX = 16;

const raster = document.createElement("canvas");
const drawn = new WeakMap();
const style = getComputedStyle(document.documentElement);

export const colour = (name) => style.getPropertyValue(`--${name}`);

/** The axes that were last drawn on `canvas`. */
export const axesOn = (canvas) => drawn.get(canvas);

/** At most `most` round values between two limits, each with the decimals that it needs. */
export function ticks(limits, most, multiples = [1, 2, 5, 10]) {
  const [low, high] = [Math.min(...limits), Math.max(...limits)];
  const least = (high - low) / Math.max(most, 1);
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * multiples.find((multiple) => decade * multiple >= least);
  const [first, digits] = [Math.ceil(low / step - 1e-9), Math.min(9, Math.max(0, -Math.floor(Math.log10(step))))];
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, n) => [(first + n) * step, digits]);
}

export class Axes {
  /** Clears `canvas` and fits it to its place. `across` is [left, right] and `up` is [bottom, top]. */
  constructor(canvas, across, up, { top, bottom, left = LEFT_PX, right = RIGHT_PX }) {
    const { clientWidth, clientHeight } = canvas;
    canvas.width = Math.round(clientWidth * devicePixelRatio);
    canvas.height = Math.round(clientHeight * devicePixelRatio);
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "12px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
    this.pen.lineJoin = this.pen.lineCap = "round";
    Object.assign(this, { across, up, left, top, right: clientWidth - right, bottom: clientHeight - bottom });
    this.width = Math.max(1, this.right - this.left);
    this.height = Math.max(1, this.bottom - this.top);
    this.footLabels = [];
    drawn.set(canvas, this);
  }

  x(value) {
    return this.left + (this.width * (value - this.across[0])) / (this.across[1] - this.across[0]);
  }

  y(value) {
    return this.bottom - (this.height * (value - this.up[0])) / (this.up[1] - this.up[0]);
  }

  /** The two values at a point of the canvas, or at the nearest point within the axes. */
  valuesAt(x, y) {
    const between = ([from, to], share) => from + (to - from) * Math.max(0, Math.min(1, share));
    return [between(this.across, (x - this.left) / this.width), between(this.up, (this.bottom - y) / this.height)];
  }

  spans(value) {
    return value >= this.across[0] && value <= this.across[1];
  }

  labelAcross(format, { grid = false, multiples } = {}) {
    for (const [value, digits] of ticks(this.across, this.width / TICK_SPACING_PX, multiples)) {
      const x = this.x(value);
      if (grid) this.line([[x, this.top], [x, this.bottom]], colour("rule"));
      this.line([[x, this.bottom], [x, this.bottom + 4]], colour("muted"));
      const text = format(value, digits);
      this.text(text, x, this.bottom + 14);
      this.footLabels.push({ x, width: this.pen.measureText(text).width + 2 });
    }
  }

  labelBearings(options) {
    const isWide = this.across[1] - this.across[0] > 120;
    this.labelAcross(degrees, { multiples: isWide ? [1, 3, 4.5, 10] : undefined, ...options });
  }

  labelUp(title, format, { grid = false, spacingPx = 36 } = {}) {
    for (const [value, digits] of ticks(this.up, this.height / spacingPx)) {
      const y = this.y(value);
      if (grid) this.line([[this.left, y], [this.right, y]], colour("rule"));
      this.line([[this.left - 4, y], [this.left, y]], colour("muted"));
      this.text(format(value, digits), this.left - 6, y, "right");
    }
    this.pen.save();
    this.pen.translate(7, this.top + this.height / 2);
    this.pen.rotate(-Math.PI / 2);
    this.text(title, 0, 0);
    this.pen.restore();
  }

  colourScale(rangeDb, unit = "dB", format = signed) {
    this.pen.fillStyle = viridis(this.pen, 0, this.bottom, 0, this.top);
    this.pen.fillRect(this.right + 5, this.top, 7, this.height);
    for (const [db, digits] of ticks(rangeDb, Math.min(this.height / 30, 8))) {
      const y = this.bottom - (this.height * (db - rangeDb[0])) / (rangeDb[1] - rangeDb[0]);
      this.text(format(db, digits), this.right + 15, y, "left");
    }
    this.text(unit, this.right + RIGHT_PX - 6, this.top - 14, "right");
  }

  text(text, x, y, align = "center", fill = colour("muted")) {
    Object.assign(this.pen, { textAlign: align, fillStyle: fill });
    this.pen.fillText(text, x, y);
  }

  line(points, stroke, width = 1, dashes = []) {
    Object.assign(this.pen, { strokeStyle: stroke, lineWidth: width });
    this.pen.setLineDash(dashes);
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.stroke();
    this.pen.setLineDash([]);
  }

  /** Fills the space under `points`. */
  area(points, fill) {
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.lineTo(points.at(-1)[0], this.bottom);
    this.pen.lineTo(points[0][0], this.bottom);
    this.pen.fillStyle = fill;
    this.pen.fill();
  }

  /** Edged in black, to show on every colour of the map. */
  ring(x, y, radius = 4, stroke = "white") {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    for (const [strokeStyle, lineWidth] of [["#0008", 3], [stroke, 1.5]]) {
      Object.assign(this.pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  tagWidth(text) {
    return this.pen.measureText(text).width + 8;
  }

  tag(text, x, y, patch = colour("track"), ink = "white") {
    const width = this.tagWidth(text);
    this.pen.fillStyle = patch;
    this.pen.beginPath();
    this.pen.roundRect(x - width / 2, y - TAG_PX / 2, width, TAG_PX, 4);
    this.pen.fill();
    this.text(text, x, y + 1, "center", ink);
  }

  /** Fills the axes with a picture. `paint(pixels, width, height)` sets its pixels, from the top left. */
  picture(paint) {
    const image = new ImageData(Math.ceil(this.width), Math.ceil(this.height));
    paint(new Uint32Array(image.data.buffer), image.width, image.height);
    Object.assign(raster, { width: image.width, height: image.height });
    raster.getContext("2d").putImageData(image, 0, 0);
    this.pen.fillStyle = colour("page");
    this.pen.fillRect(this.left, this.top, this.width, this.height);
    this.pen.drawImage(raster, this.left, this.top, this.width, this.height);
  }

  /** The pointer's bearing with `reading(angleDeg)` at its foot, and what is being dragged over. */
  cursor(pointer, reading) {
    if (!pointer || !this.spans(pointer.angleDeg)) return;
    const x = this.x(pointer.angleDeg);
    if (pointer.drag) {
      const [top, bottom] = pointer.drag.rangeM?.map((rangeM) => this.y(rangeM)) ?? [this.top, this.bottom];
      const [left, right] = pointer.drag.bearingsDeg.map((angle) => this.x(angle));
      this.pen.fillStyle = "#fff3";
      this.pen.fillRect(left, top, right - left, bottom - top);
    }
    this.line([[x, this.top], [x, this.bottom]], "#fffa");
    const text = reading(pointer.angleDeg);
    const half = this.tagWidth(text) / 2;
    const middle = Math.max(half, Math.min(this.right + RIGHT_PX - half, x));
    for (const { x, width } of this.footLabels) {
      if (Math.abs(x - middle) < half + width / 2) this.pen.clearRect(x - width / 2, this.bottom + 6, width, TAG_PX);
    }
    this.tag(text, middle, this.bottom + 13, colour("text"), colour("page"));
  }

  /** Runs `draw` with everything outside the axes cut off. */
  inside(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.width, this.height);
    this.pen.clip();
    draw();
    this.pen.restore();
  }
}
