// A chart of lines: their traces, a legend that gives their values, and the marks on it.
//
// A line is { label, colour, low, high, valueAt }, with the lowest and highest value of each bucket.
// It may have `width`, `dash`, `alpha`, a `margin` { low, high } about it, and `area: true` if only
// the area between `low` and `high` is drawn.

const MOST_SPANS = 100; // Shapes are slow to draw.
const MARK_ROW_PX = 15;
const CHARACTER_PX = 6;

const hiddenLines = new Set(); // "chart: label" of those that were switched off in a legend.
const present = (values) => values.some(Number.isFinite);
const faded = (hex, alpha) =>
  hex +
  Math.round(alpha * 255)
    .toString(16)
    .padStart(2, "0");
const endsOf = (name, column) => ({
  low: series.low[name](column),
  high: series.high[name](column),
});

/** One column of a series. */
const line = (name, column, label, colour, more) => ({
  ...endsOf(name, column),
  valueAt: (time_s) => valueAt(name, column, time_s),
  label,
  colour,
  ...more,
});

/** The area from the lowest to the highest of several columns. */
function envelope(name, columns, label, colour) {
  const [low, high] = [TIMES.map(() => NaN), TIMES.map(() => NaN)];
  for (const column of columns) {
    TIMES.forEach((_, i) => {
      const [below, above] = [series.low[name].at(column, i), series.high[name].at(column, i)];
      if (below < low[i] || Number.isNaN(low[i])) low[i] = below;
      if (above > high[i] || Number.isNaN(high[i])) high[i] = above;
    });
  }
  const at = (time_s) => [low[bucketAt(time_s)], high[bucketAt(time_s)]];
  return { low, high, valueAt: at, label, colour, area: true };
}

/** The area between two rows of values, broken where they are missing. */
function areaTrace(times, low, high, fillcolor) {
  const [x, y] = [[], []];
  for (const [first, last] of runsOf(low.length, (i) => Number.isFinite(low[i] + high[i]))) {
    const there = range(last - first + 1, first);
    const back = [...there].reverse();
    x.push(...[...there, ...back].map((i) => times[i]), null);
    y.push(...there.map((i) => high[i]), ...back.map((i) => low[i]), null);
  }
  return { x, y, mode: "lines", fill: "toself", fillcolor, line: { width: 0 } };
}

/** A line as its highest and lowest values with the area between; a value on its own is a dot. */
function lineTraces({ label, colour, width = 1.6, dash, alpha = 0.3, area, ...ends }, toAxis) {
  const buckets = bucketsInView();
  const inView = (values) => buckets.map((i) => toAxis(values[i]));
  const [x, low, high] = [buckets.map((i) => TIMES[i]), inView(ends.low), inView(ends.high)];
  const alone = (value, i) => Number.isFinite(value) && !present([high[i - 1], high[i + 1]]);
  const size = high.map((value, i) => (alone(value, i) ? 4 : 0));
  const stroke = (y) => ({
    x,
    y,
    name: label,
    line: { color: colour, width: area ? 0.5 : width, dash },
    mode: "lines",
    ...(size.includes(4) && { mode: "lines+markers", marker: { size, line: { width: 0 } } }),
  });
  const { margin } = ends;
  const wide = low.some((value, i) => high[i] - value > 1e-3);
  return [
    ...(margin ? [areaTrace(x, inView(margin.low), inView(margin.high), faded(colour, 0.16))] : []),
    ...(wide ? [areaTrace(x, low, high, faded(colour, alpha)), stroke(low)] : []),
    stroke(high),
  ];
}

function legendEntry({ label, colour, dash, area }, ...more) {
  const swatch = make("i", area ? "area" : "");
  Object.assign(swatch.style, { color: colour, borderTopStyle: dash ? "dashed" : "solid" });
  const entry = make("button", "", swatch, make("span", "label", label), ...more);
  return Object.assign(entry, { type: "button", title: label });
}

/**
 * Draws `lines` in `unit`. The legend gives their values at the cursor, and switches each off and on.
 * `toAxis` maps a value to its place on a y axis that is not linear.
 */
function lineChart(id, lines, unit, { lacking, toAxis = (y) => y, extra = [], ...layout } = {}) {
  if (!byId(id)) return undefined;
  const known = lines.filter(({ high }) => present(high));
  const [moment, values] = [make("span", "moment"), known.map(() => make("b", ""))];
  const keyOf = ({ label }) => `${id}: ${label}`;
  const write = (time_s) => {
    moment.textContent = `At ${momentText(time_s)}`;
    known.forEach((each, i) => (values[i].textContent = rangeText(each.valueAt(time_s), unit)));
  };
  const draw = () => {
    const shown = known.filter((each) => !hiddenLines.has(keyOf(each)));
    const traces = [...shown.flatMap((each) => lineTraces(each, toAxis)), ...extra];
    const empty = known.length ? [{ x: [], y: [] }] : [];
    return timeChart(id, shown.length ? traces : empty, { unit, ...layout }, { write, lacking });
  };
  const entries = known.map((each, i) => {
    const entry = legendEntry(each, values[i]);
    entry.ariaPressed = !hiddenLines.has(keyOf(each));
    entry.onclick = () => {
      entry.ariaPressed = hiddenLines.delete(keyOf(each)) || !hiddenLines.add(keyOf(each));
      draw();
    };
    return entry;
  });
  byId(`${id}-legend`).replaceChildren(moment, ...entries.reverse());
  return draw();
}

/** A horizontal line with a name. */
const level = (y, color, dash, text = "", yanchor = "top") => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color, dash, width: 1 },
  label: { text, textposition: "start", yanchor, font: { color, size: 11 } },
});

const upright = (x0, x1) => ({ yref: "paper", x0, x1, y0: 0, y1: 1 });

/** Shades the times in view at which `holds`, and names the first. */
const spans = (holds, color, text) =>
  runsOf(TIMES.length, holds)
    .map(([first, last]) => [series.first_s[first], lastOf(last) + series.step_s])
    .map((ends) => ends.map((time_s) => clamp(time_s, ...timeline.span)))
    .filter(([from, to]) => to > from)
    .slice(0, MOST_SPANS)
    .map(([from, to], order) => ({
      ...upright(from, to),
      label: { text: order ? "" : text, textposition: "bottom left", font: { color, size: 11 } },
      type: "rect",
      layer: "below",
      fillcolor: faded(color, 0.13),
      line: { width: 0 },
    }));

/** A vertical line for each of these alarms that is in view, named on a row of its own above it. */
function alarmMarks(element, events, color = ALARM) {
  const shown = events.filter(({ time_s }) => inSpan(time_s));
  const shapes = shown.map(({ time_s }) => ({
    ...upright(time_s, time_s),
    type: "line",
    line: { color, width: 1.5 },
  }));
  const annotations = shown.map(({ time_s, what, cells }, row) => {
    const text = `${what}, ${cellsText(cells)}`;
    const at = (time_s - timeline.span[0]) / spanWidth();
    const share = (CHARACTER_PX * text.length) / plotWidth(element);
    return {
      text,
      xref: "paper",
      yref: "paper",
      x: at,
      y: 1,
      ax: 0,
      ay: -MARK_ROW_PX * (shown.length - 1 - row) - 1,
      xanchor: at + share < 1 ? "left" : at > share ? "right" : "center",
      yanchor: "bottom",
      arrowhead: 0,
      arrowwidth: 1,
      arrowcolor: color,
      borderpad: 0,
      bgcolor: "#fff",
      font: { color, size: 11 },
    };
  });
  return { shapes, annotations, margin: { ...MARGIN, t: MARGIN.t + MARK_ROW_PX * shown.length } };
}
