// Levels in dB: reading them from the server's bytes, choosing their range, and colouring them.

const VIRIDIS = [
  "#440154", "#48186a", "#472d7b", "#424086", "#3b528b", "#33638d", "#2c728e", "#26828e", "#21918c",
  "#1fa088", "#28ae80", "#3fbc73", "#5ec962", "#84d44b", "#addc30", "#d8e219", "#fde725",
];
const MIN_RANGE_DB = 15; // or an empty sea's ripples would be stretched until they looked like contacts
const MAX_RANGE_DB = 50; // or the nulls of a noise-free pattern would take up the whole scale
const SCALE_STEP_DB = 5; // coarse, so that the scale seldom moves

const PALETTE = palette();

export function viridis(pen, x0, y0, x1, y1) {
  const gradient = pen.createLinearGradient(x0, y0, x1, y1);
  VIRIDIS.forEach((stop, n) => gradient.addColorStop(n / (VIRIDIS.length - 1), stop));
  return gradient;
}

/** 256 pixels from weakest to strongest. */
function palette() {
  const pen = document.createElement("canvas").getContext("2d");
  pen.fillStyle = viridis(pen, 0, 0, 256, 0);
  pen.fillRect(0, 0, 256, 1);
  return new Uint32Array(pen.getImageData(0, 0, 256, 1).data.buffer);
}

export function pixel(db, [lowDb, highDb]) {
  return PALETTE[Math.max(0, Math.min(255, Math.round((255 * (db - lowDb)) / (highDb - lowDb))))];
}

/** Levels with their peak and their median, which is taken for the background. */
export function levelsOf(db) {
  if (!(db?.length > 1)) return null;
  const sorted = Float32Array.from(db).sort();
  return { db, peakDb: sorted.at(-1), floorDb: sorted[db.length >> 1] };
}

/** Each level travels as one byte: the steps by which it lies under the peak. */
export function unpack(packed) {
  if (!packed) return null;
  const steps = atob(packed.steps);
  const db = new Float32Array(steps.length);
  for (let n = 0; n < db.length; n++) db[n] = packed.peak_db - packed.step_db * steps.charCodeAt(n);
  return levelsOf(db);
}

export const roundUp = (db) => SCALE_STEP_DB * Math.ceil(db / SCALE_STEP_DB - 0.01);

/** The range of power that shows these levels best. */
export function rangeFor(levels) {
  if (!levels.length) return [-MIN_RANGE_DB, 0];
  const floors = levels.map(({ floorDb }) => floorDb).sort((a, b) => a - b);
  const floorDb = -roundUp(-floors[floors.length >> 1]);
  const highDb = Math.max(roundUp(Math.max(...levels.map(({ peakDb }) => peakDb))), floorDb + MIN_RANGE_DB);
  return [Math.max(floorDb, highDb - MAX_RANGE_DB), highDb];
}
