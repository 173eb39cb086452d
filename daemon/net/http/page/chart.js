// The chart. Dygraphs draws the axes, curves and bands, and is given no text of the user's: it takes HTML.
import {find, make, write} from './dom.js';
import {EARLIEST_DATE, formatMoment, formatNumber, formatValue} from './format.js';

/** @typedef {import('./record.js').Point} Point */

const HINT = 'Point at a reading for its values. Drag to zoom, and double-click to zoom out.';
const MARK = 4; // pixels from a mark's centre to its edge
const frame = find('chart', HTMLElement);

/** @type {Dygraph | null} */
let graph = null;
let layout = '';
/** @type {Point[]} */
let points = [];
/**
 * Where each point is on the horizontal axis.
 * @type {number[]}
 */
let places = [];
let pointed = -1;

/** @param {string} name */
function colour(name) {
  return getComputedStyle(frame).getPropertyValue(`--${name}`).trim();
}

/** Times are used only if they all exist and go forward. */
function chooseAxis() {
  const times = points.map(({row}) => row.time === null ? NaN : row.time);
  const timed = times.every((time, i) => time >= times[Math.max(i - 1, 0)]) && times[0] < times[times.length - 1];
  const dated = timed && times[0] >= EARLIEST_DATE;
  places = timed ? times.map((time) => dated ? Math.round(1000 * time) : time) : points.map(({row}) => row.index);
  return dated ? 'date' : timed ? 'time (s)' : 'reading';
}

/** A vague start must not flatten the rest, so a band counts only up to a few times its usual width. */
function valueRange() {
  const bands = points.flatMap(({filtered, smoothed}) => [filtered, smoothed].flatMap((band) => band ? [band] : []));
  const widths = Float64Array.from(bands, (band) => band[2] - band[0]).sort();
  const most = 3 * widths[widths.length >> 1];
  const values = bands.flatMap(([low, mean, high]) => [Math.max(low, mean - most), Math.min(high, mean + most)])
    .concat(points.flatMap(({row, cells}) => row.status === 'ok' ? cells.flat().filter(Number.isFinite) : []));
  if (values.length === 0) return [0, 1];
  const low = values.reduce((least, value) => Math.min(least, value));
  const high = values.reduce((greatest, value) => Math.max(greatest, value));
  const margin = 0.05 * (high - low) || 1;
  return [low - margin, high + margin];
}

/**
 * A cell reaches half way to its neighbours, but not into a pause.
 * @param {number} i
 */
function reach(i) {
  const gaps = [places[i] - places[i - 1], places[i + 1] - places[i]];
  const most = points.length > 1 ? 2 * Math.min(...gaps.filter(Number.isFinite)) : 1;
  const [before, after] = gaps.map((gap) => Math.min(gap || most, most) / 2);
  return [places[i] - before, places[i] + after];
}

/** @param {CanvasRenderingContext2D} pen @param {DygraphArea} area @param {Dygraph} axes */
function drawReadings(pen, area, axes) {
  const down = (/** @type {number} */ value) => Math.min(Math.max(axes.toDomYCoord(value), area.y), area.y + area.h);
  const [boxes, crosses, ticks] = [new Path2D(), new Path2D(), new Path2D()];
  points.forEach(({row, cells}, i) => {
    const x = axes.toDomXCoord(places[i]);
    if (row.status === 'missing') {
      ticks.rect(x - 1, area.y + area.h - 2 * MARK, 2, 2 * MARK);
    } else if (row.status === 'outlier') {
      const value = row.cells.length === 1 && cells.length === 1 ? (cells[0][0] + cells[0][1]) / 2 : Infinity;
      const y = Math.min(Math.max(down(value), area.y + MARK), area.y + area.h - MARK);
      for (const side of [-MARK, MARK]) {
        crosses.moveTo(x - MARK, y - side);
        crosses.lineTo(x + MARK, y + side);
      }
    } else {
      const [left, right] = reach(i).map((place) => Math.round(axes.toDomXCoord(place)));
      for (const [low, high] of cells) {
        boxes.rect(left, down(high), Math.max(right - left, 1), Math.max(down(low) - down(high), 2));
      }
    }
  });
  pen.save();
  pen.fillStyle = colour('cells');
  pen.fill(boxes);
  pen.fillStyle = colour('quiet');
  pen.fill(ticks);
  pen.strokeStyle = colour('bad');
  pen.lineWidth = 2;
  pen.stroke(crosses);
  pen.restore();
}

/** @param {string} kind @param {number[] | null} band */
function formatEstimate(kind, band) {
  if (!band) return [];
  const error = band[2] - band[1];
  return [`${kind} ${formatValue(band[1], error)} ± ${formatValue(error, error)}`];
}

/** @param {number} position among the points, or -1 */
function pointAt(position) {
  pointed = position;
  if (position < 0) return write('readout', HINT);
  const {row, cells, filtered, smoothed} = points[position];
  return write('readout', [
    formatMoment(row),
    ...row.status === 'ok' ? [] : [row.status],
    ...cells.map((cell) => `cell ${cell.map(formatNumber).join(' to ')}`),
    ...formatEstimate('filtered', filtered),
    ...formatEstimate('smoothed', smoothed),
  ].join(' · '));
}

/** @param {string} axis */
function options(axis) {
  const {mousedown, dblclick} = Dygraph.defaultInteractionModel;
  return {
    labels: ['at', 'filtered', 'smoothed'],
    colors: [colour('filtered'), colour('smoothed')],
    customBars: true,
    fillAlpha: 0.2,
    strokeWidth: 1.6,
    xlabel: axis === 'date' ? undefined : axis,
    xLabelHeight: 16,
    xRangePad: 6,
    axisLabelFontSize: 12,
    axisLineColor: colour('line'),
    gridLineColor: colour('line'),
    axes: {x: {drawGrid: false, pixelsPerLabel: 80}, y: {axisLabelFormatter: formatNumber, pixelsPerLabel: 40}},
    // Without the handlers for touch, a finger on the chart scrolls the page.
    interactionModel: {mousedown, dblclick, willDestroyContextMyself: true},
    underlayCallback: drawReadings,
    highlightCallback: (/** @type {Event} */ _, /** @type {number} */ place) =>
      pointAt(places.indexOf(place)),
    unhighlightCallback: () => pointAt(-1),
  };
}

export function clearChart() {
  if (graph) graph.destroy();
  graph = null;
  points = [];
  frame.replaceChildren();
  pointAt(-1);
}

/** @param {Point[]} shown */
export function drawChart(shown) {
  if (typeof Dygraph === 'undefined') {
    write('readout', 'The chart needs the package libjs-dygraphs on the daemon\'s machine.');
    return;
  }
  if (shown.length === 0) {
    clearChart();
    return;
  }
  const kept = pointed < 0 ? 0 : points[pointed].row.index;
  points = shown;
  pointed = points.findIndex(({row}) => row.index === kept);
  const axis = chooseAxis();
  const file = points.flatMap(({row, filtered, smoothed}, i) => {
    const place = axis === 'date' ? new Date(places[i]) : places[i];
    const skipped = i > 0 && points[i - 1].row.index + 1 < row.index;
    return [...skipped ? [[place, null, null]] : [], [place, filtered, smoothed]];
  });
  const range = valueRange();
  const digits = Math.max(...range.map((end) => formatValue(end, range[1] - range[0]).length));
  const changes = {valueRange: range, axisLabelWidth: Math.max(36, 8 * digits + 8)};
  const wanted = `${axis} ${colour('line')}`;
  if (graph && layout === wanted) {
    graph.updateOptions({file, ...changes});
    return;
  }
  if (graph) graph.destroy();
  const canvas = Object.assign(make('div'), {className: 'canvas'});
  frame.replaceChildren(canvas);
  layout = wanted;
  // The legend of dygraphs sets a style attribute, which the content security policy forbids.
  Dygraph.PLUGINS = Dygraph.PLUGINS.filter((plugin) => plugin !== Dygraph.Plugins.Legend);
  graph = new Dygraph(canvas, file, {...options(axis), ...changes});
}

frame.addEventListener('keydown', (event) => {
  const last = points.length - 1;
  /** @type {Record<string, number | undefined>} */
  const targets = {ArrowLeft: pointed < 0 ? last : pointed - 1, ArrowRight: pointed + 1, Home: 0, End: last};
  const target = targets[event.key];
  if (!graph || target === undefined || event.altKey) return;
  event.preventDefault();
  pointAt(Math.min(Math.max(target, 0), last));
  graph.setSelection(graph.getRowForX(places[pointed]) || 0);
});
