// The rows' contacts, joined into tracks.

const MAX_MISSED_ROWS = 3; // a track's line is carried over no more than this

/** The unbroken stretches of each track, oldest first. A wait of over `holdS` between rows breaks them all. */
export function trackLines(rows, holdS) {
  const lines = [];
  const open = new Map();
  rows.forEach((row, n) => {
    if (n && row.time_s - rows[n - 1].time_s > holdS) open.clear();
    for (const [track, angleDeg, rangeM] of row.tracks) {
      if (!open.has(track) || n - open.get(track).lastRow > MAX_MISSED_ROWS + 1) {
        lines.push({ track, points: [] });
        open.set(track, lines.at(-1));
      }
      open.get(track).points.push({ timeS: row.time_s, angleDeg, rangeM });
      open.get(track).lastRow = n;
    }
  });
  return lines;
}
