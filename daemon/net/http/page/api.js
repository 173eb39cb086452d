// The daemon's HTTP API, as docs/http.md describes it.

/**
 * @typedef {{stream: string, kind: 'filtered' | 'smoothed', index: number, time: number | null, lag: number,
 *   status: string, cells: ((number | null)[] | null)[], [column: `${'x' | 'sd'}${number}`]: number | null}} Row
 * @typedef {{stream: string, model: string, estimator: string, states: number, lag: number, index: number,
 *   age: number | null, health: string, missing: number, late: number, outliers: number,
 *   step: number | null, noise: number | null}} Summary
 * @typedef {{C: number[], D: number[], quantizer: object | null}} Output
 * @typedef {Summary & {filtered: Row | null, smoothed: Row | null, outputs: Output[]}} Detail
 */

const TOKEN_KEY = 'qest.token';
const PATIENCE = 20000; // milliseconds for an answer

export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error @param {number} status */
export function refusedWith(error, status) {
  return error instanceof Refusal && error.status === status;
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

/** @param {string} token */
export function setToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** @param {string} path @param {Record<string, string>} query @param {AbortSignal} signal */
async function request(path, query, signal) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(query).toString().replace(/\+/g, '%20')}`, {
    headers: token === null ? {} : {Authorization: `Bearer ${token}`}, cache: 'no-store', signal,
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.error || `HTTP status ${response.status}`);
}

/** @param {string} path @param {Record<string, string>} query @param {AbortSignal} signal */
async function get(path, query, signal) {
  const limit = new AbortController();
  const abort = () => limit.abort();
  const timer = setTimeout(abort, signal.aborted ? 0 : PATIENCE);
  signal.addEventListener('abort', abort);
  try {
    return await (await request(path, query, limit.signal)).json();
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
  }
}

/** @param {string} match @param {number} most @param {AbortSignal} signal */
export async function listStreams(match, most, signal) {
  /** @type {Map<string, Summary>} */
  const found = new Map();
  let cursor = '';
  do {
    const page = await get('streams', {match, limit: String(most - found.size), cursor}, signal);
    for (const summary of page.streams) found.set(summary.stream, summary);
    cursor = page.next;
  } while (cursor !== null && found.size < most);
  return {streams: [...found.values()], more: cursor !== null};
}

/** @param {string} name @param {AbortSignal} signal @returns {Promise<Detail>} */
export function describe(name, signal) {
  return get(`streams/${encodeURIComponent(name)}`, {}, signal);
}

/** @param {string} name @param {number} from @param {number} to @param {AbortSignal} signal */
export async function readHistory(name, from, to, signal) {
  /** @type {Row[]} */
  const rows = [];
  for (let after = ''; after !== null;) {
    const query = {from: String(from), to: String(to), limit: '10000', after};
    const page = await get(`streams/${encodeURIComponent(name)}/history`, query, signal);
    rows.push(...page.rows);
    after = page.next;
  }
  return rows;
}

/**
 * Resolves once subscribed, with a function that hands on rows until the connection fails.
 * EventSource would do, but it cannot send a token.
 * @param {string} name @param {AbortSignal} signal
 * @returns {Promise<(take: (row: Row) => void) => Promise<never>>}
 */
export async function subscribe(name, signal) {
  const {body} = await request('events', {match: name, latest: '1'}, signal);
  if (!body) throw new Error('this browser cannot read events');
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  return async (take) => {
    for (let rest = ''; ;) {
      const {done, value} = await reader.read();
      if (done) throw new Error('the connection ended');
      const lines = (rest + value).split('\n');
      rest = lines.pop() || '';
      for (const line of lines.filter((text) => text.startsWith('data:'))) {
        const data = JSON.parse(line.slice('data:'.length));
        if (data.error) throw new Refusal(503, data.error);
        take(data);
      }
    }
  };
}
