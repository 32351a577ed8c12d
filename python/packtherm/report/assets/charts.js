// What each chart over time shows.

const [HOT, CORE, COLD, GREY, FAULT] = ["#c4342b", "#e08a1e", "#2f74b5", "#7d8794", "#b07400"];
const SENSOR_COLOURS = ["#7a5bb5", "#b5569b", "#4a3b8f", "#c98bd0"];
const FILTER_COLOURS = { CKF: INK, DKF: COLD, "SS-DKF": HOT };
const LANE_PX = 34;

const tracksOf = (cell) =>
  series.tracks
    .map((track, index) => ({ ...track, index, ...pack.sensors[track.sensors[0]] }))
    .filter((track) => track.cell === cell);
const fedTracksOf = (cell) => tracksOf(cell).filter((track) => !track.reference);
const alarmsOf = (cell) => data.events.filter(({ cells }) => cells.includes(cell));

function sensorLines(name, cell, reference) {
  const tracks = tracksOf(cell).filter((track) => track.reference === reference);
  return tracks.map(({ index, sensors, label, joint }, order) => {
    const many = sensors.length > 1;
    const kind = reference ? " (reference)" : joint ? " (with its joint's heat)" : "";
    const title = (many ? `${sensors.length} sensors` : label) + kind;
    const colour = reference ? referenceColour(sensors[0]) : SENSOR_COLOURS[order];
    return line(name, index, title, colour, { width: many ? 0.5 : 0.9, alpha: 0.2 });
  });
}

/** For a cell that has no sensor: the one of the pack that read highest. */
function hottestSensor() {
  const fed = range(pack.cells).flatMap(fedTracksOf);
  const track = fed[argmax(fed.map(({ index }) => series.high.reading_C.extent(index)[1]))];
  if (!track) return [];
  const label = `sensor on cell ${track.cell + 1}`;
  return [line("reading_C", track.index, label, SENSOR_COLOURS[0], { width: 0.9, alpha: 0.2 })];
}

/** Marks this cell's alarms; if it has none, the pack's first, in grey. `chart` picks one kind. */
function marksFor(cell, id, chart) {
  const events = data.events.filter((event) => !chart || event.chart === chart);
  const own = events.filter(({ cells }) => cells.includes(cell));
  const figure = byId(`${id}-figure`);
  return own.length ? alarmMarks(figure, own) : alarmMarks(figure, events.slice(0, 1), GREY);
}

function temperatureChart(cell) {
  const truth = (name, label) =>
    frames.true_C ? [line(name, cell, label, INK, { width: 1.1, dash: "4px,3px" })] : [];
  const own = sensorLines("reading_C", cell, false);
  const lines = [
    ...pack.sinks.map((label, sink) =>
      line("sink_C", sink, label, sink ? "#4fa3c7" : GREY, { width: 1, dash: "dot" }),
    ),
    ...(fedTracksOf(cell).length ? own : hottestSensor()),
    ...sensorLines("reading_C", cell, true),
    line("min_C", cell, "coldest spot", COLD, { margin: endsOf("min_band_C", cell) }),
    ...truth("true_min_C", "true coldest"),
    line("core_C", cell, "core", CORE),
    line("max_C", cell, "hot spot", HOT, { width: 2, margin: endsOf("max_band_C", cell) }),
    ...truth("true_max_C", "true hot spot"),
  ];
  const marker = { color: "#fff", size: 8, line: { color: INK, width: 2 } };
  const peaks = peak?.cell === cell && inSpan(peak.time_s) ? [peak] : [];
  const extra = peaks.map(({ time_s, max_C }) => ({
    x: [time_s],
    y: [max_C],
    mode: "markers",
    marker,
  }));
  const top_C = Math.max(
    ...series.high.max_C.extent(cell),
    ...series.high.max_band_C.extent(cell),
    ...fedTracksOf(cell).flatMap(({ index }) => series.high.reading_C.extent(index)),
  );
  const levels = [
    [pack.limit_C, ALARM, "alarm limit", "bottom"],
    [pack.max_C, HOT, "max_C", "top"],
  ].filter(([at_C]) => at_C !== null && top_C > at_C - 10);
  const [asleep, status] = [series.low.asleep?.(0) ?? [], series.status(cell)];
  const marks = marksFor(cell, "temperatures");
  marks.shapes.push(
    ...levels.map(([at_C, colour, ...label]) => level(at_C, colour, "dash", ...label)),
    ...spans((i) => asleep[i], GREY, "asleep"),
    ...spans((i) => status[i] & data.set_aside, FAULT, "sensor set aside"),
  );
  return lineChart("temperatures", lines, "°C", { ...marks, extra });
}

/** The voltage of the cell's parallel group, and its distance from the median, among the others. */
function voltageCharts(cell) {
  const group = groupOf(cell);
  const others = range(pack.cells / pack.parallel).filter((other) => other !== group);
  return [
    ["voltage", "voltage_V", "V"],
    ["deviation", "deviation_mV", "mV"],
  ].map(([id, name, unit]) => {
    if (!byId(id)) return undefined;
    const own = line(name, group, cellsText(cellsOf(group)), INK, { width: 1.1 });
    const lines = [envelope(name, others, "others", GREY), own];
    return lineChart(id, lines, unit, marksFor(cell, id, "deviation"));
  });
}

/** Abnormal heat is judged against the other cells with sensors, so theirs is drawn too. */
function heatChart(cell) {
  const peers = range(pack.cells).filter((other) => other !== cell && fedTracksOf(other).length);
  const unexplained = [
    envelope("extra_heat_W", peers, "in others", GREY),
    line("extra_heat_W", cell, "unexplained", SENSOR_COLOURS[0], { width: 1.4 }),
  ];
  const load = line("heat_W", cell, "from the load", CORE, { width: 1 });
  return lineChart(
    "heat",
    [load, ...(pack.robust ? unexplained : [])],
    "W",
    marksFor(cell, "heat", "heat"),
  );
}

function innovationChart(cell) {
  const noise_K = Math.max(0, ...tracksOf(cell).map((track) => track.noise_K));
  const shapes = [3, -3].map((times) => level(times * noise_K, INK, "dot"));
  const lines = [true, false].flatMap((kind) => sensorLines("innovation_K", cell, kind));
  return lineChart("innovations", lines, "K", { shapes, lacking: "This cell has no readings." });
}

/** A fault is a bar while it lasts. An alarm is a diamond when raised, and then a dotted line. */
function laneTraces(lane, name, bits, color, raised_s) {
  const runs = runsOf(TIMES.length, (i) => bits[i]);
  const x = runs.flatMap(([first, last]) => [series.first_s[first], lastOf(last), null]);
  const along = (times) => ({ x: times, y: times.map(() => lane), name });
  if (!raised_s) {
    const marker = { symbol: "line-ns", size: 7, line: { color, width: 2 } }; // Shows a single step.
    return [{ ...along(x), mode: "lines+markers", line: { color, width: 9 }, marker }];
  }
  return [
    { ...along(x), mode: "lines", line: { color, width: 1.5, dash: "dot" } },
    { ...along(raised_s), mode: "markers", marker: { symbol: "diamond", size: 10, color } },
  ];
}

/** One lane for each alarm and fault that any cell raised. */
function flagChart(cell) {
  if (!byId("flags")) return undefined;
  const [traces, annotations] = [[], []];
  for (const [table, bitsOf, colour] of [
    [data.alarms, series.alarm, ALARM],
    [data.faults, series.status, FAULT],
  ]) {
    const any = TIMES.map(() => 0);
    for (const other of range(pack.cells)) bitsOf(other).forEach((bits, i) => (any[i] |= bits));
    for (const [bit, name] of table.filter(([bit]) => any.some((bits) => bits & bit))) {
      const y = -annotations.length;
      annotations.push({ xref: "paper", x: 0, y, yshift: 14, text: name, showarrow: false });
      for (const [bits, color, events] of [
        [any, faded(colour, 0.3), data.events],
        [bitsOf(cell), colour, alarmsOf(cell)],
      ]) {
        const raised_s = events.filter((event) => event.bit === bit).map(({ time_s }) => time_s);
        const set = bits.map((each) => each & bit);
        traces.push(...laneTraces(y, name, set, color, table === data.alarms && raised_s));
      }
    }
  }
  byId("flags").style.height = `${MARGIN.t + MARGIN.b + LANE_PX * annotations.length}px`;
  const yaxis = { visible: false, range: [0.7 - annotations.length, 0.7] };
  return timeChart("flags", traces, { yaxis, annotations });
}

/** Each cell's hot spot as a row of colours, with a frame about the chosen cell's row. */
function allCellsChart(cell, [zmin, zmax]) {
  const element = byId("all-cells");
  if (!element) return undefined;
  const height = clamp(20 * pack.cells, 60, Math.max(288, pack.cells));
  element.style.height = `${MARGIN.t + MARGIN.b + height}px`;
  // A picture narrower than its data would drop columns, and a peak with them.
  const buckets = bucketsInView();
  const merged = Math.ceil(buckets.length / Math.max(100, plotWidth(element)));
  const firsts = buckets.filter((_, i) => i % merged === 0);
  const highest = (values) => values[argmax(values)] ?? null;
  const rows = range(pack.cells).map(series.high.max_C);
  const map = {
    type: "heatmap",
    x: [...firsts.map((i) => series.first_s[i]), lastOf(buckets.at(-1)) + series.step_s],
    y: range(pack.cells, 1),
    z: rows.map((row) => firsts.map((i) => highest(row.slice(i, i + merged)))),
    zmin,
    zmax,
    colorscale: COLOUR_SCALE,
    showscale: false,
  };
  const alarms = {
    ...columns(
      data.events.flatMap((e) => e.cells.map((each) => [e.time_s, each + 1])),
      ["x", "y"],
    ),
    mode: "markers",
    marker: { symbol: "diamond", size: 8, color: ALARM, line: { color: "#fff", width: 1 } },
  };
  const frame = { type: "rect", xref: "paper", x0: 0, x1: 1, y0: cell + 0.5, y1: cell + 1.5 };
  const yaxis = {
    range: [0.5, pack.cells + 0.5],
    showgrid: false,
    ...(pack.cells <= 8 && { dtick: 1 }),
  };
  const cellUnder = ({ clientY }) => {
    const up_px = element.getBoundingClientRect().bottom - MARGIN.b - clientY;
    return clamp(Math.floor((up_px / height) * pack.cells), 0, pack.cells - 1);
  };
  const shapes = [{ ...frame, line: { color: INK, width: 1.5 } }];
  return timeChart("all-cells", [map, alarms], { unit: "cell", yaxis, shapes }, { cellUnder });
}

/**
 * A y axis for currents from `least` to `most`, and for limits from `bottom` to `top`.
 *
 * A cool pack's limit can be a hundred times its current. Then the axis is linear up to a `knee`
 * above the current and logarithmic beyond, so that both stay in view and in order.
 */
function currentAxis([least, most], [bottom, top]) {
  const [current_A, limit_A] = [Math.max(-least, most), Math.max(-bottom, top)];
  const ends = [Math.min(0, least, bottom), Math.max(0, most, top)];
  const padded = ([low, high], pad = 0.05 * (high - low) || 1) => [low - pad, high + pad];
  if (!current_A || limit_A <= 3 * current_A) return { yaxis: { range: padded(ends) } };
  const step = roundStep(current_A / 2);
  const knee = step * Math.ceil(current_A / step);
  const beyond = (size) =>
    (0.6 * knee * Math.log(size / knee)) / Math.max(0.6, Math.log(limit_A / knee));
  const toAxis = (y) => (Math.abs(y) > knee ? Math.sign(y) * (knee + beyond(Math.abs(y))) : y);
  const highest = Number(limit_A.toPrecision(2));
  const sizes = [
    knee,
    ...(knee > step ? [knee / 2] : []),
    ...(highest > 2 * knee ? [highest] : []),
  ];
  const ticks = [0, ...sizes, ...sizes.map((size) => -size)];
  const yaxis = {
    range: padded(ends.map(toAxis)),
    tickvals: ticks.map(toAxis),
    ticktext: ticks.map(decimal),
  };
  return { yaxis, toAxis, knee };
}

/** The current, with the limit of each sign that it takes. Charge is drawn downwards. */
function currentChart() {
  const current = line("current_A", 0, "current", "#3c4756", { width: 1 });
  const lacking = "The log has no current.";
  const inView = (values) =>
    bucketsInView()
      .map((i) => values[i])
      .filter(Number.isFinite);
  const extent = (lines) => [
    Math.min(0, ...lines.flatMap(({ low }) => inView(low))),
    Math.max(0, ...lines.flatMap(({ high }) => inView(high))),
  ];
  const [discharge, charge] = [
    line("limit_A", 0, "discharge limit", HOT, { width: 2.5 }),
    line("limit_A", 1, "charge limit", COLD, { width: 2.5 }),
  ];
  if (!present([...discharge.low, ...charge.low]))
    return lineChart("current", [current], "A", { lacking });
  [charge.low, charge.high] = [charge.high, charge.low].map((values) => values.map((y) => -y));
  const [charges, discharges] = [current.low.some((y) => y < 0), current.high.some((y) => y > 0)];
  const limits = [
    ...(charges || !discharges ? [charge] : []),
    ...(discharges || !charges ? [discharge] : []),
  ];
  const { knee, ...axis } = currentAxis(extent([current]), extent(limits));
  byId("current-note").textContent = knee
    ? `Beyond ${decimal(knee)} A the scale is logarithmic.`
    : "";
  const over = series.high.over_limit(0);
  const shapes = [
    ...spans((i) => over[i], HOT, "over the limit"),
    ...(knee ? [knee, -knee].map((y) => level(y, GREY, "dot")) : []),
  ];
  return lineChart("current", [...limits, current], "A", { ...axis, shapes, lacking });
}

function errorChart() {
  if (!frames.true_C) return undefined;
  const lines = [
    line("error_K", 2, "coldest spot", COLD, { width: 1 }),
    line("error_K", 1, "hot spot", HOT, { width: 1 }),
    line("error_K", 0, "field, rms", INK),
  ];
  return lineChart("errors", lines, "K", { yaxis: { rangemode: "tozero" } });
}

/** This one covers only the start of the run, so it has a time axis of its own. */
function filtersChart() {
  if (!data.filters) return undefined;
  const { time_s, rms_K, expected_K } = data.filters;
  const lines = rms_K.map(([label, y]) => ({ label, y, colour: FILTER_COLOURS[label] }));
  const y = time_s.map(() => expected_K);
  lines.push({ label: "with an exact model", y, colour: GREY, dash: "dash" });
  const entries = lines.map((each) => Object.assign(legendEntry(each), { disabled: true }));
  byId("filters-legend").replaceChildren(...entries);
  const traces = lines.map(({ y, colour, dash }) => ({
    x: time_s,
    y,
    mode: "lines",
    line: { color: colour, dash, width: 1.5 },
  }));
  const xaxis = timeAxis(byId("filters"), [time_s[0], time_s.at(-1) + series.step_s]);
  const yaxis = { type: "log", dtick: "D2", tickformat: "~g" };
  return plot(byId("filters"), traces, { unit: "K rms", xaxis, yaxis });
}

function drawCellCharts(cell) {
  for (const name of document.querySelectorAll(".cell-name")) name.textContent = cellsText([cell]);
  const charts = [temperatureChart, voltageCharts, heatChart, innovationChart, flagChart];
  return Promise.all(charts.flatMap((draw) => draw(cell)));
}

const drawPackCharts = () => Promise.all([currentChart(), errorChart(), filtersChart()]);
