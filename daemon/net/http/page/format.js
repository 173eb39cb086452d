// Numbers and times for people.

/** Seconds. Smaller times count from the sensor's own origin. */
export const EARLIEST_DATE = 1e8;

/**
 * To the second digit of its error.
 * @param {number} value
 * @param {number} error
 */
export function formatValue(value, error) {
  const decimals = 1 - Math.floor(Math.log10(error));
  return decimals <= 12 ? value.toFixed(Math.max(decimals, 0)) : formatNumber(value);
}

/** @param {number} value */
export function formatNumber(value) {
  return String(Number(value.toPrecision(10))).replace('Infinity', '∞');
}

/** @param {number | null} seconds */
export function formatAge(seconds) {
  if (seconds === null) return '';
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} d`;
}

/** @param {import('./api.js').Row} row */
export function formatMoment({index, time}) {
  const reading = `reading ${index.toLocaleString()}`;
  if (time === null) return reading;
  return `${reading}, ${time < EARLIEST_DATE ? `at ${time} s` : new Date(1000 * time).toLocaleString()}`;
}
