// The recent rows of one stream, and what they say about one state.

/**
 * @typedef {import('./api.js').Row} Row
 * @typedef {import('./api.js').Output} Output
 * @typedef {{row: Row, filtered: number[] | null, smoothed: number[] | null, cells: number[][]}} Point
 *   An estimate is its band's low end, its mean and its band's high end. A cell's ends may be infinite.
 */

const BAND_DEVIATIONS = 1.959964; // 95% of a Gaussian

/**
 * A channel's C if it sees this state alone and has no D, else 0.
 * @param {Output} output
 * @param {number} state
 */
export function gainOf({C, D}, state) {
  const alone = C.every((gain, i) => gain === 0 || i === state - 1) && D.every((gain) => gain === 0);
  return alone ? C[state - 1] : 0;
}

/** @param {Row | undefined} row @param {number} state */
function estimateOf(row, state) {
  const mean = row && row[`x${state}`];
  const deviation = row && row[`sd${state}`];
  if (typeof mean !== 'number' || typeof deviation !== 'number') return null;
  return [mean - BAND_DEVIATIONS * deviation, mean, mean + BAND_DEVIATIONS * deviation];
}

/** @param {Row} row @param {number[]} gains @param {number} margin added at both ends */
function cellsOf(row, gains, margin) {
  return row.cells.flatMap((cell, channel) => {
    if (!cell || !gains[channel]) return [];
    const ends = [cell[0] === null ? -Infinity : cell[0] - margin, cell[1] === null ? Infinity : cell[1] + margin];
    return [ends.map((end) => end / gains[channel]).sort((first, second) => first - second)];
  });
}

export class Recent {
  /** @param {number} length the most readings to keep */
  constructor(length) {
    this.length = length;
    this.newest = 0;
    /** @type {Map<number, {filtered?: Row, smoothed?: Row}>} */
    this.rows = new Map();
  }

  clear() {
    this.newest = 0;
    this.rows.clear();
  }

  /**
   * Takes rows in any order, and repeats.
   * @param {Row} row
   */
  add(row) {
    const pair = this.rows.get(row.index) || {};
    const known = pair[row.kind];
    if (!known || known.lag <= row.lag) pair[row.kind] = row;
    this.rows.set(row.index, pair);
    this.newest = Math.max(this.newest, row.index);
    if (this.rows.size < 2 * this.length) return;
    for (const index of this.rows.keys()) {
      if (index <= this.newest - this.length) this.rows.delete(index);
    }
  }

  /** @param {import('./api.js').Detail} stream @param {number} state from 1 @returns {Point[]} by index */
  points({outputs, step}, state) {
    // Without a quantizer a row's cell is a point, which the step that the stream has learned widens.
    const margin = step && !outputs[0].quantizer ? step / 2 : 0;
    const gains = outputs.map((output) => gainOf(output, state));
    const points = [];
    for (let index = this.newest - this.length + 1; index <= this.newest; index++) {
      const {filtered, smoothed} = this.rows.get(index) || {};
      const row = filtered || smoothed;
      if (!row) continue;
      const cells = cellsOf(row, gains, margin);
      points.push({row, filtered: estimateOf(filtered, state), smoothed: estimateOf(smoothed, state), cells});
    }
    return points;
  }
}
