// How the operator wants the plots: their limits, typed in or dragged out, and where the pointer is.

import { axesOn } from "./axes.js";
import { byId } from "./dom.js";

const MIN_DRAG_PX = 8; // less is a tap
const LEAST_WIDTH = 0.01; // of a pair of limits, in its own unit

export let pointer = null;

const boxes = (name) => [byId(`${name}-low`), byId(`${name}-high`)];

/** The limits in the pair of boxes `name`. An empty box takes its part of `automatic`, and shows that in grey. */
export function limits(name, automatic) {
  const wanted = boxes(name).map((box, n) => {
    box.placeholder = Number(automatic[n].toFixed(Math.abs(automatic[n]) < 100 ? 1 : 0));
    return box.value === "" ? automatic[n] : Math.max(box.min, Math.min(box.max, box.valueAsNumber));
  });
  const isValid = wanted[1] - wanted[0] >= LEAST_WIDTH;
  for (const box of boxes(name)) box.ariaInvalid = !isValid;
  return isValid ? wanted : automatic;
}

function setLimits(name, values) {
  const digits = values && values[1] - values[0] < 5 ? 2 : 1;
  boxes(name).forEach((box, n) => (box.value = values ? Number(values[n].toFixed(digits)) : ""));
}

export function resetLimits() {
  for (const name of ["bearing", "range", "colour"]) setLimits(name, null);
}

/** Calls `redraw` whenever a control or the pointer changes what is to be drawn. */
export function watchControls(redraw) {
  byId("limits").oninput = redraw;
  byId("reset").onclick = () => {
    resetLimits();
    redraw();
  };
  for (const canvas of document.querySelectorAll("#plots figure:not(.surface) canvas")) watchPointer(canvas, redraw);
}

function watchPointer(canvas, redraw) {
  const isMap = canvas.id.endsWith("map");
  let start = null;

  function follow({ offsetX: x, offsetY: y, pointerType }) {
    const axes = axesOn(canvas);
    if (!axes) return;
    const [angleDeg, up] = axes.valuesAt(x, y);
    pointer = { angleDeg, rangeM: isMap ? up : undefined };
    if (start && Math.abs(x - start.x) > MIN_DRAG_PX) {
      const [fromDeg, fromUp] = axes.valuesAt(start.x, start.y);
      const inOrder = (...pair) => pair.sort((a, b) => a - b);
      // A finger that moves up or down scrolls the page, so it drags out bearings alone.
      const hasRange = isMap && pointerType !== "touch" && Math.abs(y - start.y) > MIN_DRAG_PX;
      pointer.drag = { bearingsDeg: inOrder(fromDeg, angleDeg), rangeM: hasRange ? inOrder(fromUp, up) : null };
    }
    redraw();
  }

  canvas.onpointerdown = (event) => {
    if (event.button) return;
    start = { x: event.offsetX, y: event.offsetY };
    canvas.setPointerCapture(event.pointerId);
    follow(event);
  };
  canvas.onpointermove = follow;
  canvas.onpointerup = (event) => {
    const { bearingsDeg, rangeM } = pointer?.drag ?? {};
    if (bearingsDeg?.[0] < bearingsDeg?.[1]) setLimits("bearing", bearingsDeg);
    if (rangeM) setLimits("range", rangeM);
    start = null;
    follow(event);
  };
  canvas.onpointerleave = canvas.onpointercancel = ({ type, pointerType }) => {
    start = null;
    if (pointerType !== "touch" || type === "pointercancel") pointer = null; // a tap's reading stays
    redraw();
  };
  canvas.ondblclick = () => {
    for (const name of ["bearing", "range"]) setLimits(name, null);
    redraw();
  };
}
