// Numbers as the page writes them.

const LEAST_DEVIATION = 0.001;

export function signed(value, digits = 0) {
  const size = Math.abs(value).toFixed(digits);
  return Number(size) === 0 ? size : (value < 0 ? "−" : "+") + size;
}

export const degrees = (angle, digits = 2) => `${signed(angle, digits)}°`;

/** A standard deviation. It is never written as zero, which would claim an exact answer. */
export function deviation(std) {
  return std < LEAST_DEVIATION ? `<${LEAST_DEVIATION}` : std.toFixed(std < 0.0995 ? 3 : 2);
}

/** About three figures, with no exponent. */
export function figures(value) {
  return value >= 100 ? value.toFixed(0) : value.toFixed(value >= 1 ? 1 : 2);
}

/** One frequency, or the two edges of a band. */
export function hertz(...frequencies) {
  const [scale, unit] = Math.max(...frequencies) >= 1e4 ? [1000, "kHz"] : [1, "Hz"];
  const rounded = frequencies.map((hz) => Number((hz / scale).toPrecision(frequencies.length > 1 ? 3 : 5)));
  return `${rounded.join("–")} ${unit}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return `${Math.floor(seconds / 3600)} h`;
}

/** A name from the wire, such as too_few_channels, as words. */
export function words(name) {
  return name.replaceAll("_", " ");
}

/** Rising numbers as runs, such as 3, 7–9. */
export function runs(numbers) {
  const firsts = numbers.filter((number, n) => number !== numbers[n - 1] + 1);
  const lasts = numbers.filter((number, n) => number !== numbers[n + 1] - 1);
  return firsts.map((first, n) => (first === lasts[n] ? first : `${first}–${lasts[n]}`)).join(", ");
}
