// Unpacks what payload.py wrote, and holds what the views share: fonts and colours.

const byId = (id) => document.getElementById(id);
const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

/** A new element. Its children may be text, which stays text. */
function make(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

function typed(base64, Type) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Type(bytes.buffer);
}

/** A function from a row's index to that row of a table of integers. */
function integers(base64, Type, width) {
  const values = typed(base64, Type);
  return (row) => values.subarray(row * width, (row + 1) * width);
}

/** The same for a packed table of numbers, with each row's `low` and `high` ends beside it. */
function numbers({ low, step, counts }) {
  const values = typed(counts, Uint16Array);
  const width = values.length / low.length;
  const value = (row, count) => (count === 0xffff ? NaN : low[row] + count * step[row]);
  const read = (row) =>
    Array.from(values.subarray(row * width, (row + 1) * width), (count) => value(row, count));
  read.at = (row, index) => value(row, values[row * width + index]);
  const known = (row) => values.subarray(row * width, (row + 1) * width).some((c) => c < 0xffff);
  read.extent = (row) => (known(row) ? [low[row], low[row] + 0xfffe * step[row]] : []);
  return read;
}

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

const data = JSON.parse(byId("data").textContent);
const { peak } = data;
const pack = { ...data.pack, nodes_mm: data.frames.nodes_mm };
const grid = pack.nodes_mm.map((nodes) => nodes.length);
const nodeCount = grid[0] * grid[1] * grid[2];

const frames = {
  time_s: data.frames.time_s,
  field_C: numbers(data.frames.field_C),
  true_C: data.frames.true_C && numbers(data.frames.true_C),
  hot: data.frames.hot,
  max_C: numbers(data.frames.max_C),
  min_C: numbers(data.frames.min_C),
  max_margin_K: numbers(data.frames.max_margin_K),
  min_margin_K: numbers(data.frames.min_margin_K),
};

const series = {
  ...data.series,
  low: mapValues(data.series.low, numbers),
  high: mapValues(data.series.high, numbers),
  alarm: integers(data.series.alarm, Uint8Array, data.series.first_s.length),
  status: integers(data.series.status, Uint32Array, data.series.first_s.length),
};

/** The index of the largest number; -1 if there is none. */
function argmax(values) {
  let best = -1;
  values.forEach((value, index) => {
    if (value > (values[best] ?? -Infinity)) best = index;
  });
  return best;
}

const nearestFrame = (time_s) => argmax(frames.time_s.map((t) => -Math.abs(t - time_s)));
const bucketAt = (time_s) =>
  Math.max(
    0,
    series.first_s.findLastIndex((first_s) => first_s <= time_s),
  );

/** The [lowest, highest] value of a column in the bucket of this time; exact at a stored field. */
function valueAt(name, column, time_s) {
  const frame = name in frames ? frames.time_s.indexOf(time_s) : -1;
  if (frame >= 0) return range(2).map(() => frames[name].at(frame, column));
  const bucket = bucketAt(time_s);
  return [series.low, series.high].map((table) => table[name].at(column, bucket));
}

/** The alarms that have been raised by this time and are still latched. */
function latchedAt(time_s) {
  const bucket = bucketAt(time_s);
  const latched = ({ cells, bit }) => cells.some((cell) => series.alarm(cell)[bucket] & bit);
  return data.events.filter((event) => event.time_s <= time_s && latched(event));
}

const groupOf = (cell) => Math.floor(cell / pack.parallel);
const cellsOf = (group) => range(pack.parallel, group * pack.parallel);

function nodePosition(node) {
  const index = [node / grid[2] / grid[1], (node / grid[2]) % grid[1], node % grid[2]];
  return index.map((i, axis) => pack.nodes_mm[axis][Math.floor(i)]);
}

const INK = "#1b2430";
const ALARM = "#c2008a"; // Not red, which is a temperature here.
const REFERENCE_COLOURS = ["#0b7a55", "#8aa611", "#14b8b0", "#6b4f12"];

/** A reference sensor's colour goes by its place among those of its cell. */
function referenceColour(index) {
  const { cell } = pack.sensors[index];
  const before = pack.sensors.slice(0, index).filter((s) => s.reference && s.cell === cell);
  return REFERENCE_COLOURS[before.length % REFERENCE_COLOURS.length];
}

const FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3c4756" };
const HEAT_COLOURS = [
  [44, 76, 150],
  [62, 128, 190],
  [122, 183, 214],
  [196, 226, 222],
  [250, 238, 170],
  [251, 186, 98],
  [240, 124, 62],
  [212, 62, 44],
  [158, 20, 42],
];
const COLOUR_SCALE = HEAT_COLOURS.map((rgb, i) => [i / (HEAT_COLOURS.length - 1), `rgb(${rgb})`]);

/** The scale's colour at a fraction of its range. */
function colourAt(fraction) {
  const at = clamp(fraction, 0, 1) * (HEAT_COLOURS.length - 1);
  const [below, above] = [HEAT_COLOURS[Math.floor(at)], HEAT_COLOURS[Math.ceil(at)]];
  return `rgb(${below.map((value, i) => Math.round(value + (above[i] - value) * (at % 1)))})`;
}
