// The table of contacts or echoes, and the chosen contact's spectrum.

import { byId, fill, fillRow, write } from "./dom.js";
import { degrees, deviation, hertz, signed } from "./format.js";
import { drawSpectrum } from "./spectrum.js";

const TRUTH_MATCH_DEG = 3; // further off than this, a contact is not that source
const LISTED_ECHOES = 100;

const HEADINGS = {
  bearings: ["Track", "Bearing", "± 1σ", "Level", "SNR"],
  echoes: ["Track", "Range", "Bearing", "± 1σ", "SNR", "Rate"],
};

let chosenTrack = null;

/** A result's bearings or echoes. */
export function strongestFirst(result) {
  const level = (contact) => contact.power_db ?? contact.snr_db;
  return [...(result?.echoes ?? result?.bearings ?? [])].sort((a, b) => level(b) - level(a));
}

export function showContacts(shown) {
  const { result, truth } = shown;
  const all = strongestFirst(result);
  const chosen = result?.band_hz && (all.find(({ track }) => track === chosenTrack) ?? all[0]);
  const listed = all.slice(0, LISTED_ECHOES).sort((a, b) => a.range_m - b.range_m || b.angle_deg - a.angle_deg);
  const headings = HEADINGS[result?.echoes ? "echoes" : "bearings"].map((text) => ["", text]);
  const hasTruth = Boolean(truth) && !result.echoes && !result.locations; // it has no echoes' ranges, and no paths
  fillRow(byId("columns"), hasTruth ? [...headings, ["true", "True"]] : headings, "th");

  const rows = listed.flatMap((contact) => {
    const cells = result.echoes ? echoCells(contact) : bearingCells(contact);
    if (hasTruth) cells.push(["true", nearest(truth.angles_deg, contact.angle_deg)]);
    const aliases = contact.aliases_deg?.map((angle) => degrees(angle, 1)).join(", ");
    return [{ contact, cells }, ...(aliases ? [{ contact, cells: [["aliases", `or at ${aliases}`]] }] : [])];
  });
  fill(byId("contacts"), "tr", rows, (row, { contact, cells }) => {
    fillRow(row, cells);
    row.firstChild.colSpan = cells.length === 1 ? byId("columns").children.length : 1;
    row.classList.toggle("chosen", contact === chosen);
    row.tabIndex = chosen ? 0 : -1;
    row.onclick = () => {
      chosenTrack = contact.track;
      showContacts(shown);
    };
    row.onkeydown = ({ key }) => key === "Enter" && row.click();
  });
  write(byId("kind"), result?.echoes ? "Echoes" : result?.locations ? "Paths" : "Contacts");
  const count = all.length > listed.length ? `${listed.length} of ${all.length}` : all.length;
  write(byId("count"), count ? ` (${count})` : "");
  if (result?.band_hz) showSpectrum(chosen, result.band_hz);
}

function showSpectrum(contact, bandHz) {
  const heard = contact?.band_hz ? `, heard at ${hertz(...contact.band_hz)}` : "";
  write(byId("spectrum-title"), contact ? `Spectrum of track ${contact.track}${heard}` : "Spectrum");
  drawSpectrum(byId("spectrum"), contact?.spectrum_db ?? [], bandHz);
}

function bearingCells({ track, angle_deg: angle, std_deg: std, power_db: power, snr_db: snr }) {
  return [
    ["", track],
    ["chief", degrees(angle)],
    ["", `${deviation(std)}°`],
    ["", `${signed(power, 1)} dB`],
    ["", snr === undefined ? "–" : `${signed(snr)} dB`],
  ];
}

function echoCells({ track, range_m: range, angle_deg: angle, std_deg: std, snr_db: snr, range_rate_m_s: rate }) {
  return [
    ["", track],
    ["chief", `${range.toFixed(range < 1 ? 4 : range < 100 ? 2 : 1)} m`],
    ["chief", degrees(angle)],
    ["", `${deviation(std)}°`],
    ["", `${signed(snr)} dB`],
    ["", rate === null ? "–" : `${signed(rate, 1)} m/s`],
  ];
}

function nearest(trueAngles, angle) {
  const [best] = [...trueAngles].sort((a, b) => Math.abs(a - angle) - Math.abs(b - angle));
  return Math.abs(best - angle) <= TRUTH_MATCH_DEG ? degrees(best) : "–";
}
