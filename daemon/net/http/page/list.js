// The list of streams. The daemon does the searching, so the list costs the same however many there are.
import {listStreams} from './api.js';
import {fill, find, make, pause, show, write} from './dom.js';
import {formatAge} from './format.js';

const PAGE = 200; // streams
const REFRESH = 2; // seconds
const list = find('streams', HTMLElement);
const search = find('search', HTMLInputElement);
const collator = new Intl.Collator(undefined, {numeric: true});

/**
 * Entries outlive a refresh, so that focus and scrolling do.
 * @type {Map<string, HTMLElement>}
 */
const entries = new Map();
let most = PAGE;
let chosen = '';
let running = new AbortController();
/** @type {(error: unknown) => void} */
let report = () => {};

/** @param {string} name */
function entryFor(name) {
  let entry = entries.get(name);
  if (!entry) {
    const link = make('a');
    link.setAttribute('href', `#${new URLSearchParams({stream: name})}`);
    link.append(make('bdi', name), make('span'), Object.assign(make('span'), {className: 'quiet'}));
    entry = make('li');
    entry.append(link);
    entries.set(name, entry);
  }
  return entry;
}

/** @param {string} name */
export function markChosen(name) {
  chosen = name;
  for (const [stream, entry] of entries) entry.children[0].setAttribute('aria-current', String(stream === name));
}

/** @param {import('./api.js').Summary[]} streams @param {boolean} more */
function render(streams, more) {
  const names = new Set(streams.map(({stream}) => stream));
  for (const [name, entry] of entries) {
    if (names.has(name)) continue;
    entry.remove();
    entries.delete(name);
  }
  let next = list.firstElementChild;
  for (const summary of streams.sort((first, second) => collator.compare(first.stream, second.stream))) {
    const entry = entryFor(summary.stream);
    const [, health, age] = entry.children[0].children;
    health.className = summary.health;
    fill(health, summary.health);
    fill(age, formatAge(summary.age));
    if (entry === next) next = entry.nextElementSibling;
    else list.insertBefore(entry, next);
  }
  markChosen(chosen);
  const count = `${streams.length.toLocaleString()} stream${streams.length === 1 ? '' : 's'}`;
  const nothing = search.value ? 'No name matches. Case counts, and * matches anything.' : 'No streams';
  write('count', more ? `${count} of more. Search to narrow them.` : streams.length ? count : nothing);
  show('more', more);
  show('empty', streams.length === 0 && !search.value);
}

async function refresh() {
  running.abort();
  running = new AbortController();
  const {signal} = running;
  while (!signal.aborted) {
    try {
      const {streams, more} = await listStreams(`*${search.value.trim()}*`, most, signal);
      if (signal.aborted) return;
      render(streams, more);
      report(null);
    } catch (error) {
      if (!signal.aborted) report(error);
    }
    await pause(REFRESH);
  }
}

/**
 * Starts, or starts again.
 * @param {(error: unknown) => void} onOutcome gets null after each success
 */
export function followList(onOutcome) {
  report = onOutcome;
  refresh();
}

search.addEventListener('input', () => {
  most = PAGE;
  refresh();
});

find('more', HTMLElement).addEventListener('click', () => {
  most *= 2;
  refresh();
});

for (const element of [search, list]) {
  element.addEventListener('keydown', (event) => {
    const stops = [search, ...list.querySelectorAll('a')];
    const step = Number(event.key === 'ArrowDown') - Number(event.key === 'ArrowUp');
    const target = stops[stops.findIndex((stop) => stop === event.target) + step];
    if (step === 0 || !target) return;
    event.preventDefault();
    target.focus();
  });
}
