// Untreated beside treated. Both sides always share their limits, so that they can be compared by eye.

import { drawBeam } from "./beam.js";
import { strongestFirst } from "./contacts.js";
import { limits, pointer } from "./controls.js";
import { byId } from "./dom.js";
import { levelsOf, rangeFor, roundUp } from "./levels.js";
import { drawMap } from "./map.js";
import { drawRecord } from "./record.js";
import { drawSurface } from "./surface.js";

const HOLD_INTERVALS = 2.5; // a row is drawn until the next, unless that is later than this
const MIN_HOLD_S = 1; // or a busy machine's hiccups would stripe the record
const AUTO_SPANS_S = [30, 60, 120, 300, 900, 3600, 6 * 3600, 24 * 3600];
const AUTO_ROWS = 30; // the automatic span is the shortest that holds this many results
const UNDER_SCALE_DB = 10; // the colour scale ends at the background, and the nulls lie below that

export function spanFor(intervalS) {
  const automaticS = AUTO_SPANS_S.find((span) => span >= AUTO_ROWS * intervalS) ?? AUTO_SPANS_S.at(-1);
  return Number(byId("span").value) || automaticS;
}

/** `shown` is one result, and `times` are the record's {nowS, topS, intervalS, isPaused}. */
export function drawPlots(shown, allRows, times) {
  const [spanS, holdS] = [spanFor(times.intervalS), Math.max(MIN_HOLD_S, HOLD_INTERVALS * times.intervalS)];
  const rows = allRows.filter(({ time_s: timeS }) => timeS > times.topS - spanS - holdS && timeS <= times.topS);
  const hasTracks = byId("tracks").checked;
  const marks = {
    contacts: hasTracks ? strongestFirst(shown.result) : [],
    trueAngles: (hasTracks && shown.truth?.angles_deg) || [],
  };
  const draw = document.body.dataset.mode === "pings" ? drawMaps : drawBeamsAndRecords;
  draw(shown, { ...times, rows, spanS, holdS, pointer }, marks, hasTracks);
  if (document.body.classList.contains("located")) drawSurfaces(shown, hasTracks);
}

function drawSurfaces({ surface, result, truth }, hasTracks) {
  const [locations, truePlaces] = [result?.locations, truth?.places_m].map((each) => (hasTracks && each) || []);
  drawSurface(byId("raw-surface"), { surface, side: "plain_match", locations: [], truePlaces });
  drawSurface(byId("surface"), { surface, side: "match", locations, truePlaces });
}

function drawBeamsAndRecords({ result }, view, { contacts, trueAngles }, hasTracks) {
  const { spectrum_db: db, raw_spectrum_db: rawDb, background_db: backgroundDb } = result ?? {};
  const [treated, raw] = [[db, "spectrum"], [rawDb, "rawSpectrum"]].map(([own, side]) =>
    [levelsOf(own), ...view.rows.map((row) => row[side])].filter(Boolean),
  );
  const bearingsDeg = limits("bearing", [-90, 90]);
  const automaticDb = rangeFor(treated);
  const rangeDb = limits("colour", automaticDb);
  const record = { ...view, bearingsDeg, rangeDb };
  drawRecord(byId("raw-record"), { ...record, side: "rawSpectrum", hasTracks: false });
  drawRecord(byId("record"), { ...record, side: "spectrum", hasTracks });

  // A loud channel can lift the untreated pattern over the whole colour range.
  const highDb = Math.max(rangeDb[1], automaticDb[1], ...raw.map(({ peakDb }) => roundUp(peakDb)));
  const beam = { backgroundDb, bearingsDeg, rangeDb: [rangeDb[0] - UNDER_SCALE_DB, highDb], pointer };
  drawBeam(byId("raw-beam"), { ...beam, db: rawDb, ink: "raw", bearings: [], trueAngles });
  drawBeam(byId("beam"), { ...beam, db, ink: "good", bearings: contacts, trueAngles });
}

function drawMaps({ map }, view, { contacts, trueAngles }, hasTracks) {
  const widestDeg = (Math.asin(Math.min(1, map?.widest_sine || 1)) * 180) / Math.PI;
  const both = {
    ...view,
    map,
    bearingsDeg: limits("bearing", [-widestDeg, widestDeg]),
    rangeM: limits("range", map?.range_m ?? [0, 100]),
    rangeDb: limits("colour", rangeFor(map ? [map.power] : [])),
  };
  drawMap(byId("raw-map"), { ...both, side: "rawPower", hasTracks: false });
  drawMap(byId("map"), { ...both, side: "power", echoes: contacts, trueAngles, hasTracks });
}
