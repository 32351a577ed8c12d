// The charts over time. They share one time axis, and a cursor at the 3-D view's moment.

const MARGIN = { l: 64, r: 16, t: 32, b: 24 };
const [HOT, CORE, GREY, ALARM, FAULT] = ["#c4342b", "#e08a1e", "#7d8794", "#b3261e", "#b07400"];
const COLD = "#2f74b5";
const SENSOR_COLOURS = ["#7a5bb5", "#b5569b", "#4a3b8f", "#c98bd0"];
const FILTER_COLOURS = { CKF: INK, DKF: COLD, "SS-DKF": HOT };

const [UNIT_S, UNIT] = series.end_s - series.first_s[0] > 4 * 3600 ? [3600, "h"] : [1, "s"];
const lastOf = (i) => (series.first_s[i + 1] ?? series.end_s + series.step_s) - series.step_s;
const TIMES = series.first_s.map((first_s, i) => (first_s + lastOf(i)) / 2 / UNIT_S);
const SPAN_S = Math.max(series.end_s - series.first_s[0], series.step_s);
const WHOLE_SPAN = [-0.005, 1.005].map((at) => (series.first_s[0] + at * SPAN_S) / UNIT_S);
const timeline = { span: WHOLE_SPAN, now_s: 0, charts: new Set(), onPick: () => {} };

const faded = (hex, alpha) =>
  hex +
  Math.round(alpha * 255)
    .toString(16)
    .padStart(2, "0");
const present = (values) => values.some(Number.isFinite);

/** The runs of indices at which `holds`, as [first, last]. */
function runsOf(count, holds) {
  const runs = [];
  for (let i = 0; i < count; i++) {
    if (!holds(i)) continue;
    if (runs.at(-1)?.[1] === i - 1) runs.at(-1)[1] = i;
    else runs.push([i, i]);
  }
  return runs;
}

/** The area between two series, broken where they are missing. */
function band(low, high, colour, alpha, more = {}) {
  const [x, y] = [[], []];
  for (const [first, last] of runsOf(low.length, (i) => Number.isFinite(low[i] + high[i]))) {
    const there = range(last - first + 1, first);
    const back = [...there].reverse();
    x.push(...there.map((i) => TIMES[i]), ...back.map((i) => TIMES[i]), null);
    y.push(...there.map((i) => high[i]), ...back.map((i) => low[i]), null);
  }
  const fill = { fill: "toself", fillcolor: faded(colour, alpha), line: { width: 0 } };
  return { x, y, mode: "lines", ...fill, hoverinfo: "skip", showlegend: false, ...more };
}

/** A series as its highest and lowest line with the area between; a value on its own is a dot. */
function curve(name, column, label, color, { width = 1.6, dash, alpha = 0.3 } = {}) {
  const [low, high] = [series.low[name](column), series.high[name](column)];
  if (!present(high)) return [];
  const alone = (_, i) => !Number.isFinite(high[i - 1]) && !Number.isFinite(high[i + 1]);
  const dots = high.some((value, i) => Number.isFinite(value) && alone(value, i));
  const line = (y) => ({
    x: TIMES,
    y,
    name: label,
    legendgroup: label,
    line: { color, width, dash, simplify: false },
    mode: dots ? "lines+markers" : "lines",
    ...(dots && {
      marker: { size: high.map((v, i) => (alone(v, i) ? 4 : 0)), line: { width: 0 } },
    }),
  });
  if (low.every((value, i) => !(high[i] - value > 1e-3))) return [line(high)];
  const lowest = { ...line(low), name: `${label}, lowest`, showlegend: false };
  return [band(low, high, color, alpha, { legendgroup: label }), line(high), lowest];
}

function marginBand(name, cell, colour, legendgroup) {
  const [low, high] = [series.low[name](cell), series.high[name](cell)];
  return present(high) ? [band(low, high, colour, 0.16, { legendgroup })] : [];
}

const tracksOf = (cell) =>
  series.tracks
    .map((track, index) => ({ ...track, index, ...pack.sensors[track.sensors[0]] }))
    .filter((track) => track.cell === cell);

function sensorCurves(name, cell, reference) {
  const tracks = tracksOf(cell).filter((track) => track.reference === reference);
  return tracks.flatMap(({ index, sensors, label, joint }, order) => {
    const many = sensors.length > 1;
    const kind = reference ? " (reference)" : joint ? " (with its joint's heat)" : "";
    const title = (many ? `${sensors.length} sensors` : label) + kind;
    const colour = reference ? referenceColour(sensors[0]) : SENSOR_COLOURS[order];
    return curve(name, index, title, colour, { width: many ? 0.5 : 0.9, alpha: 0.2 });
  });
}

const level = (y, color, dash, text) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color, dash, width: 1 },
  label: { text, textposition: "start", yanchor: "top", font: { color, size: 11 } },
});

function layoutOf(unit, { yaxis, ...more } = {}) {
  const axis = { gridcolor: "#edf0f3", zerolinecolor: "#c3cbd5", automargin: false };
  return {
    margin: MARGIN,
    font: FONT,
    paper_bgcolor: "#fff0", // The cursor lies behind the chart.
    plot_bgcolor: "#fff0",
    hoverlabel: { bgcolor: "#fff", namelength: 40 },
    hovermode: "x unified",
    showlegend: true,
    legend: {
      orientation: "h",
      x: 1,
      xanchor: "right",
      y: 1,
      yanchor: "bottom",
      tracegroupgap: 0,
      bgcolor: "#fff",
    },
    xaxis: {
      ...axis,
      zeroline: false,
      ticksuffix: ` ${UNIT}`,
      tickformat: ",.12~r",
      hoverformat: UNIT_S > 1 ? ",.3f" : ",.12~r",
      range: [...timeline.span],
    },
    yaxis: { ...axis, title: { text: unit }, fixedrange: true, hoverformat: ".2f", ...yaxis },
    ...more,
  };
}

function moveCursors(now_s = timeline.now_s) {
  timeline.now_s = now_s;
  const at = (now_s / UNIT_S - timeline.span[0]) / (timeline.span[1] - timeline.span[0]);
  for (const cursor of document.querySelectorAll(".cursor")) {
    cursor.hidden = at < 0 || at > 1;
    cursor.style.inset = `${MARGIN.t}px auto ${MARGIN.b}px calc(${MARGIN.l}px + ${at} * (100% - ${MARGIN.l + MARGIN.r}px))`;
  }
}

function zoomAll(change) {
  if (!("xaxis.range[0]" in change || change["xaxis.autorange"])) return;
  const zoomed = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  timeline.span = change["xaxis.autorange"] ? WHOLE_SPAN : zoomed;
  for (const chart of timeline.charts)
    Plotly.relayout(chart, { "xaxis.range": [...timeline.span] });
  moveCursors();
}

const CHART_CONFIG = {
  displayModeBar: false,
  responsive: true,
  doubleClick: "autosize",
  showTips: false,
};

/** Draws a chart on the shared time axis, or the words `lacking` if it has nothing to show. */
async function chart(id, traces, layout, lacking = "There is no estimate.") {
  const element = byId(id);
  if (!element) return;
  if (!traces.length) {
    Plotly.purge(element);
    timeline.charts.delete(element);
    element.classList.add("empty");
    element.textContent = lacking;
    return;
  }
  const fresh = !timeline.charts.has(element);
  if (fresh) {
    timeline.charts.add(element);
    element.classList.remove("empty");
    element.replaceChildren();
  }
  await Plotly.react(element, traces, layout, CHART_CONFIG);
  if (!fresh) return;
  element.prepend(Object.assign(document.createElement("div"), { className: "cursor" }));
  element.on("plotly_relayout", zoomAll);
  element.on("plotly_click", ({ points: [point] }) =>
    timeline.onPick(point.x * UNIT_S, id === "all-cells" ? point.y - 1 : undefined),
  );
  moveCursors();
}

/** For a cell that has no sensor: the one of the pack that read highest. */
function hottestSensor() {
  const fed = range(pack.cells).flatMap(tracksOf).filter((track) => !track.reference);
  const track = fed[argmax(fed.map(({ index }) => series.high.reading_C.extent(index)[1]))];
  if (!track) return [];
  const label = `hottest sensor, on cell ${track.cell + 1}`;
  return curve("reading_C", track.index, label, SENSOR_COLOURS[0], { width: 0.9, alpha: 0.2 });
}

const MOST_SPANS = 100; // Shapes are slow to draw.

const upright = (x0, x1, label) => ({ yref: "paper", x0, x1, y0: 0, y1: 1, label });

/** Shades the times at which `holds`, and names the first. */
const spans = (holds, color, text) =>
  runsOf(TIMES.length, holds)
    .slice(0, MOST_SPANS)
    .map(([first, last], order) => ({
      ...upright(series.first_s[first] / UNIT_S, lastOf(last) / UNIT_S, {
        text: order ? "" : text,
        textposition: "bottom left",
        font: { color, size: 11 },
      }),
      type: "rect",
      layer: "below",
      fillcolor: faded(color, 0.1),
      line: { width: 0 },
    }));

/** This cell's first alarm, or else the pack's. */
function alarmMark(cell) {
  const first = data.events.find(({ cells }) => cells.includes(cell)) ?? data.events[0];
  if (!first) return [];
  const late = first.time_s > series.first_s[0] + SPAN_S / 2;
  const label = {
    text: `${first.what},<br>cell ${(first.cells.includes(cell) ? cell : first.cells[0]) + 1}`,
    textposition: "end",
    textangle: 0,
    xanchor: late ? "right" : "left",
    yanchor: "top",
    font: { color: ALARM, size: 11 },
  };
  const at = first.time_s / UNIT_S;
  return [{ ...upright(at, at, label), type: "line", line: { color: ALARM, width: 1.5 } }];
}

function temperatureChart(cell) {
  const truth = (name) =>
    frames.true_C ? curve(name, cell, "truth", INK, { width: 1.1, dash: "4px,3px" }) : [];
  const own = sensorCurves("reading_C", cell, false);
  const traces = [
    ...marginBand("min_band_C", cell, COLD, "coldest spot"),
    ...marginBand("max_band_C", cell, HOT, "hot spot"),
    ...pack.sinks.flatMap((label, sink) =>
      curve("sink_C", sink, label, sink ? "#4fa3c7" : GREY, { width: 1, dash: "dot" }),
    ),
    ...(own.length ? own : hottestSensor()),
    ...sensorCurves("reading_C", cell, true),
    ...curve("min_C", cell, "coldest spot", COLD),
    ...curve("core_C", cell, "core", CORE),
    ...curve("max_C", cell, "hot spot", HOT, { width: 2 }),
    ...truth("true_min_C"),
    ...truth("true_max_C").map((trace) => ({ ...trace, showlegend: false })),
  ];
  if (peak?.cell === cell) {
    const marker = { color: "#fff", size: 8, line: { color: INK, width: 2 } };
    traces.push({
      x: [peak.time_s / UNIT_S],
      y: [peak.max_C],
      mode: "markers",
      marker,
      name: "peak",
      showlegend: false,
    });
  }
  const levels = [
    [pack.limit_C, "alarm"],
    [pack.max_C, "max_C of the current limit"],
  ].filter(([at_C]) => at_C !== null && series.high.max_C.extent(cell)[1] > at_C - 10);
  const [asleep, status] = [series.low.asleep?.(0) ?? [], series.status(cell)];
  const shapes = [
    ...levels.map(([at_C, text]) => level(at_C, ALARM, "dash", text)),
    ...spans((i) => asleep[i], GREY, "asleep"),
    ...spans((i) => status[i] & data.set_aside, FAULT, "sensor set aside"),
    ...alarmMark(cell),
  ];
  byId("temperatures-cell").textContent = cell + 1;
  return chart("temperatures", traces, layoutOf("°C", { shapes }));
}

/** One lane for each alarm and fault that any cell raised. */
function flagChart(cell) {
  if (!byId("flags")) return undefined;
  const [traces, annotations] = [[], []];
  const kinds = [
    [data.alarms, series.alarm, ALARM],
    [data.faults, series.status, FAULT],
  ];
  for (const [table, bitsOf, colour] of kinds) {
    const any = TIMES.map(() => 0);
    for (const other of range(pack.cells)) bitsOf(other).forEach((bits, i) => (any[i] |= bits));
    for (const [bit, name] of table.filter(([bit]) => any.some((bits) => bits & bit))) {
      const lane = -annotations.length;
      annotations.push({
        xref: "paper",
        x: 0,
        y: lane,
        yshift: 13,
        text: name,
        xanchor: "left",
        showarrow: false,
      });
      for (const [bits, color] of [
        [any, faded(colour, 0.3)],
        [bitsOf(cell), colour],
      ]) {
        const runs = runsOf(TIMES.length, (i) => bits[i] & bit);
        const x = runs.flatMap(([a, b]) => [series.first_s[a] / UNIT_S, lastOf(b) / UNIT_S, null]);
        traces.push({
          x,
          y: x.map(() => lane),
          name,
          mode: "lines+markers",
          hoverinfo: "x+name",
          line: { color, width: 9 }, // The markers keep a single step in sight.
          marker: { symbol: "line-ns", size: 7, line: { color, width: 2 } },
        });
      }
    }
  }
  byId("flags").style.height = `${MARGIN.t + MARGIN.b + 32 * annotations.length}px`;
  const yaxis = { visible: false, range: [0.7 - annotations.length, 0.7] };
  return chart(
    "flags",
    traces,
    layoutOf("", { yaxis, annotations, showlegend: false, hovermode: "closest" }),
  );
}

function drawCellCharts(cell) {
  const extra = pack.robust
    ? curve("extra_heat_W", cell, "unexplained", "#7a5bb5", { width: 1.2 })
    : [];
  const heat = [...curve("heat_W", cell, "from the load", CORE, { width: 1.2 }), ...extra];
  const noise_K = Math.max(0, ...tracksOf(cell).map((track) => track.noise_K));
  const shapes = [3, -3].map((times) => level(times * noise_K, INK, "dot", ""));
  const innovations = [true, false].flatMap((kind) => sensorCurves("innovation_K", cell, kind));
  return Promise.all([
    temperatureChart(cell),
    flagChart(cell),
    chart("heat", heat, layoutOf("W")),
    chart("innovations", innovations, layoutOf("K", { shapes }), "This cell has no readings."),
  ]);
}

function drawAllCells([zmin, zmax]) {
  const cells = range(pack.cells);
  if (pack.cells < 2) return undefined;
  byId("all-cells").style.height =
    `${MARGIN.t + MARGIN.b + clamp(20 * pack.cells, 60, Math.max(288, pack.cells))}px`;
  // A picture narrower than its data would drop columns, and a peak with them.
  const merged = Math.ceil(
    TIMES.length / Math.max(100, byId("all-cells").clientWidth - MARGIN.l - MARGIN.r),
  );
  const groups = range(Math.ceil(TIMES.length / merged)).map((i) => i * merged);
  const highest = (values) => values[argmax(values)] ?? null;
  const z = cells
    .map(series.high.max_C)
    .map((row) => groups.map((i) => highest(row.slice(i, i + merged))));
  const x = [...groups.map((i) => series.first_s[i]), series.end_s + series.step_s].map(
    (t) => t / UNIT_S,
  );
  const map = {
    type: "heatmap",
    x,
    y: cells.map((cell) => cell + 1),
    z,
    zmin,
    zmax,
    colorscale: COLOUR_SCALE,
    showscale: false,
    hovertemplate: "cell %{y}: %{z:.1f} °C<extra></extra>",
  };
  const yaxis = { hoverformat: "d", showgrid: false, ...(pack.cells <= 8 && { dtick: 1 }) };
  return chart(
    "all-cells",
    [map],
    layoutOf("cell", { yaxis, hovermode: "closest", showlegend: false }),
  );
}

function drawFilters() {
  if (!data.filters) return undefined;
  const { time_s, rms_K, expected_K } = data.filters;
  const traces = rms_K.map(([name, y]) => ({
    x: time_s,
    y,
    name,
    mode: "lines",
    line: { color: FILTER_COLOURS[name], width: 1.5 },
  }));
  traces.push({
    x: [time_s[0], time_s.at(-1)],
    y: [expected_K, expected_K],
    name: "expected if the model is exact",
    mode: "lines",
    line: { color: GREY, dash: "dash", width: 1 },
  });
  const layout = layoutOf("K rms", {
    yaxis: { type: "log", dtick: "D2", tickformat: "~g", hoverformat: ".3f" },
  });
  layout.xaxis = { ...layout.xaxis, range: undefined, ticksuffix: " s", hoverformat: ",.12~r" };
  return Plotly.newPlot("filters", traces, layout, CHART_CONFIG);
}

/** The limit is drawn on each side that the current takes. While it is far off, it is out of view. */
function currentChart() {
  const current = curve("current_A", 0, "current", "#3c4756", { width: 1 });
  const limit_A = series.low.limit_A(0);
  if (!present(limit_A))
    return chart("current", current, layoutOf("A", { showlegend: false }), "The log has no current.");
  const [least = 0] = series.low.current_A.extent(0);
  const [, most = 0] = series.high.current_A.extent(0);
  const signs = [...(most > 0 || least === 0 ? [1] : []), ...(least < 0 ? [-1] : [])];
  const limits = signs.map((sign, order) => ({
    x: TIMES,
    y: limit_A.map((value) => sign * value),
    name: "limit",
    legendgroup: "limit",
    showlegend: !order,
    mode: "lines",
    line: { color: HOT, width: 2.5 },
  }));
  // Each side has room for its own current, and the first for the limit's lowest too.
  const [lowest_A] = series.low.limit_A.extent(0);
  const ends = [0, least, most, signs[0] * lowest_A].map((value) => 1.4 * value);
  const pad = 0.05 * (Math.max(...ends) - Math.min(...ends)) || 1;
  const yaxis = { range: [Math.min(...ends) - pad, Math.max(...ends) + pad] };
  return chart("current", [...limits, ...current], layoutOf("A", { yaxis }));
}

function drawPackCharts() {
  const errors = frames.true_C && [
    ...curve("error_K", 1, "hot spot, worst cell", HOT, { width: 1 }),
    ...curve("error_K", 2, "coldest spot, worst cell", COLD, { width: 1 }),
    ...curve("error_K", 0, "field, rms", INK),
  ];
  return Promise.all([
    currentChart(),
    chart("errors", errors, layoutOf("K", { yaxis: { rangemode: "tozero" } })),
    drawFilters(),
  ]);
}
