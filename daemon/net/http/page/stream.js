// The chosen stream: its history, its live rows and its health.
import {Refusal, describe, readHistory, refusedWith, subscribe} from './api.js';
import {clearChart, drawChart} from './chart.js';
import {fill, find, make, pause, show, write} from './dom.js';
import {Recent, gainOf} from './record.js';
import {formatAge, formatMoment, formatNumber, formatValue} from './format.js';

const REFRESH = 2; // seconds between looks at the stream's health
const RETRY = 2; // seconds
const REDRAW = 0.1; // the fewest seconds between drawings
const stateChoice = find('state', HTMLSelectElement);
const lengthChoice = find('length', HTMLSelectElement);

/** @type {Record<string, string>} */
const HEALTH = {
  new: 'new: too few readings to tell',
  noisy: 'noisy: readings vary more than the model expects',
  calm: 'calm: readings vary less than the model expects',
};

const recent = new Recent(0);
/** @type {import('./api.js').Detail | null} */
let detail = null;
let wantedState = 1;
let stored = true;
let due = false;
let running = new AbortController();

/** @param {import('./api.js').Detail} stream */
function renderFacts(stream) {
  const facts = Object.entries({
    Health: HEALTH[stream.health] || stream.health,
    'Last heard': stream.age === null ? 'unknown' : `${formatAge(stream.age)} ago`,
    Model: stream.model,
    Estimator: stream.estimator,
    Lag: stream.lag,
    Readings: stream.index,
    Missing: stream.missing,
    Outliers: stream.outliers,
    Late: stream.late,
    ...stream.step === null ? {} : {Step: stream.step ? formatNumber(Number(stream.step.toPrecision(4))) : 'none'},
    ...stream.noise === null ? {} : {Noise: formatNumber(Number(stream.noise.toPrecision(2)))},
  });
  const list = find('facts', HTMLElement);
  facts.forEach(([term, value], i) => {
    if (!list.children[i]) list.appendChild(make('div')).append(make('dt'), make('dd'));
    fill(list.children[i].children[0], term);
    fill(list.children[i].children[1], value.toLocaleString());
  });
  while (list.children.length > facts.length) list.children[facts.length].remove();
}

/** @param {import('./record.js').Point | undefined} point @param {number} state */
function renderLatest(point, state) {
  const band = point && point.filtered;
  const error = band ? band[2] - band[1] : 0;
  write('value', band ? formatValue(band[1], error) : 'No estimate yet');
  write('error', band ? `± ${formatValue(error, error)}` : '');
  const status = point && point.row.status !== 'ok' ? ` (${point.row.status})` : '';
  write('moment', point ? `x${state} with its 95% error, after ${formatMoment(point.row)}${status}` : '');
}

function render() {
  show('detail', detail !== null);
  if (!detail) return;
  const state = Math.min(wantedState, detail.states);
  if (stateChoice.length !== detail.states) {
    stateChoice.replaceChildren(...Array.from({length: detail.states}, (_, i) => new Option(`x${i + 1}`, `${i + 1}`)));
  }
  if (stateChoice.value !== String(state)) stateChoice.value = String(state);
  const points = recent.points(detail, state);
  renderLatest(points[points.length - 1], state);
  renderFacts(detail);
  const measured = detail.outputs.some((output) => gainOf(output, state) !== 0);
  write('note', [
    measured ? '' : 'Readings are not drawn: no channel measures this state alone, without an input.',
    stored ? '' : 'The daemon has no state_dir, so the chart starts when you open it.',
  ].join(' ').trim());
  drawChart(points);
}

function renderSoon() {
  if (due) return;
  due = true;
  pause(REDRAW).then(() => {
    due = false;
    render();
  });
}

/** @param {string} name @param {AbortSignal} signal @returns {Promise<never>} */
async function keepDetail(name, signal) {
  let loaded = false;
  for (let seen = recent.newest; ; seen = recent.newest) {
    const fresh = await describe(name, signal).catch((error) => {
      if (!refusedWith(error, 404)) throw error;
      return null;
    });
    if (!fresh || fresh.index < seen) { // it was deleted, and may have begun again
      recent.clear();
      loaded = false;
    }
    let rows = fresh ? [fresh.filtered, fresh.smoothed] : [];
    if (fresh && !loaded && fresh.index > 0) {
      const from = Math.max(fresh.index - recent.length + 1, 1);
      const past = await readHistory(name, from, fresh.index, signal).catch((error) => {
        if (!refusedWith(error, 400)) throw error;
        return null;
      });
      stored = past !== null;
      rows = rows.concat(past || []);
      loaded = true;
    }
    if (signal.aborted) throw new Error('another stream was chosen');
    for (const row of rows) if (row) recent.add(row);
    detail = fresh;
    write('notice', fresh ? '' : 'There is no stream of this name. It will appear here with its first reading.');
    render();
    await pause(REFRESH);
  }
}

/**
 * History is read after subscribing, so that no row falls between.
 * @param {string} name
 * @param {AbortSignal} signal
 */
async function follow(name, signal) {
  while (!signal.aborted) {
    const attempt = new AbortController();
    const abort = () => attempt.abort();
    signal.addEventListener('abort', abort);
    try {
      const read = await subscribe(name, attempt.signal);
      await Promise.all([keepDetail(name, attempt.signal), read((row) => {
        if (!signal.aborted) recent.add(row);
        renderSoon();
      })]);
    } catch (error) {
      if (!signal.aborted) write('notice', error instanceof Refusal ? error.message : 'Not live. Reconnecting…');
    }
    abort();
    signal.removeEventListener('abort', abort);
    await pause(RETRY);
  }
}

/**
 * Follows the stream anew, with as many readings as are now chosen.
 * @param {string} name or '' for none
 */
export function keepReadings(name) {
  running.abort();
  running = new AbortController();
  recent.length = Number(lengthChoice.value);
  if (name) follow(name, running.signal);
}

/** @param {string} name or '' for none */
export function followStream(name) {
  recent.clear();
  detail = null;
  clearChart();
  write('name', name);
  write('notice', '');
  keepReadings(name);
}

/** @param {number} state from 1 */
export function showState(state) {
  wantedState = state;
  render();
}

matchMedia('(prefers-color-scheme: dark)').addEventListener('change', render);
