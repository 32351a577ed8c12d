// The time axis that all charts share: its zoom, its cursor, the pointer, and the legends' values.
// Plotly only draws. Its own gestures would keep a finger from scrolling the page.

const MARGIN = { l: 52, r: 10, t: 8, b: data.clock.kind === "date" ? 38 : 24 };
const CLOCK_STEPS_S = [1, 2, 5, 10, 15, 30].flatMap((count) => [count, 60 * count]);
const TICK_STEPS_S = [...CLOCK_STEPS_S, ...[1, 2, 3, 6, 12].map((h) => 3600 * h)].sort(
  (a, b) => a - b,
);
const DRAG_PX = 6; // A mouse that moves less has clicked.

const lastOf = (i) => (series.first_s[i + 1] ?? series.end_s + series.step_s) - series.step_s;
const TIMES = series.first_s.map((first_s, i) => (first_s + lastOf(i)) / 2);
const BUCKET_S = series.stride * series.step_s;
const RUN_S = Math.max(series.end_s - series.first_s[0], series.step_s);
const WHOLE_SPAN = [-0.005, 1.005].map((at) => series.first_s[0] + at * RUN_S);

/** `readouts` maps each drawn chart to a function that writes its values at a time. */
const timeline = { span: WHOLE_SPAN, now_s: 0, readouts: new Map(), onPick: null, onZoom: null };

const spanWidth = () => timeline.span[1] - timeline.span[0];
const inSpan = (time_s) => time_s >= timeline.span[0] && time_s <= timeline.span[1];
const plotWidth = (element) => element.clientWidth - MARGIN.l - MARGIN.r;

/** The buckets in view, and one more at each end. */
function bucketsInView() {
  const [first, last] = timeline.span.map(bucketAt);
  return range(TIMES.length).slice(Math.max(0, first - 1), last + 2);
}

/** Zooms to `width_s` about a time, within the run. */
function zoomAbout(time_s, width_s) {
  const whole_s = WHOLE_SPAN[1] - WHOLE_SPAN[0];
  const width = Math.max(width_s, 10 * BUCKET_S);
  const from = clamp(time_s - width / 2, WHOLE_SPAN[0], WHOLE_SPAN[1] - width);
  timeline.span = width < whole_s ? [from, from + width] : WHOLE_SPAN;
  return timeline.onZoom();
}

const resetZoom = () => zoomAbout(0, Infinity);

/** An axis over `span`, whose ticks are written like the times in the text. */
function timeAxis(element, [from, to]) {
  const { kind, origin_s } = data.clock;
  const rough = ((to - from) * (kind === "hours" ? 100 : 75)) / plotWidth(element);
  const step =
    kind === "seconds" || rough < 0.5
      ? roundStep(kind === "date" ? 1 : rough)
      : (TICK_STEPS_S.find((each) => each >= rough) ?? 86400 * Math.ceil(roundStep(rough / 86400)));
  const tickvals = multiples(step, origin_s + from, origin_s + to).map((at) => at - origin_s);
  let ticktext = tickvals.map(momentText);
  if (kind === "date") {
    const parts = ticktext.map((text) => text.split(" "));
    ticktext = parts.map(([day, time], i) => {
      const clock = step < 60 ? time : time.slice(0, 5);
      return day === parts[i - 1]?.[0] ? clock : `${clock}<br>${day}`;
    });
  }
  return { range: [from, to], tickvals, ticktext, tickangle: 0, zeroline: false };
}

function placeCursor(element, time_s) {
  const cursor = element.querySelector(".cursor");
  const at = (time_s - timeline.span[0]) / spanWidth();
  cursor.hidden = !inSpan(time_s);
  cursor.style.inset = `${MARGIN.t}px auto ${MARGIN.b}px ${MARGIN.l + at * plotWidth(element)}px`;
}

/** Moves each chart's cursor and values to a time: the page's moment, or the one under the mouse. */
function readAt(time_s) {
  for (const [element, write] of timeline.readouts) {
    placeCursor(element, time_s);
    write(time_s);
  }
}

/** The time under a pointer: that of a stored field if one is near, else that of a bucket. */
function timeUnder(element, { clientX }, snap = true) {
  const perPx_s = spanWidth() / plotWidth(element);
  const x = clamp(clientX - element.getBoundingClientRect().left - MARGIN.l, 0, plotWidth(element));
  const time_s = timeline.span[0] + x * perPx_s;
  if (!snap) return time_s;
  const frame_s = frames.time_s[nearestFrame(time_s)];
  if (Math.abs(frame_s - time_s) < DRAG_PX * perPx_s) return frame_s;
  return series.first_s[bucketAt(time_s + series.step_s / 2)];
}

/** A click or a tap picks a time, and a mouse also hovers and drags to zoom. A swipe is the page's. */
function listenTo(element, cellUnder) {
  const selection = make("div", "selection");
  let [pressed, dragged] = [null, false];
  element.onpointerdown = (event) => {
    dragged = false;
    if (event.pointerType !== "mouse" || event.button) return;
    pressed = event;
    element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => {
    if (event.pointerType !== "mouse") return;
    readAt(timeUnder(element, event));
    if (!pressed || !(dragged ||= Math.abs(event.clientX - pressed.clientX) > DRAG_PX)) return;
    const left = Math.min(event.clientX, pressed.clientX) - element.getBoundingClientRect().left;
    selection.style.inset = `${MARGIN.t}px auto ${MARGIN.b}px ${left}px`;
    selection.style.width = `${Math.abs(event.clientX - pressed.clientX)}px`;
    element.append(selection);
  };
  element.onpointerup = (event) => {
    if (pressed && dragged) {
      const [from, to] = [pressed, event].map((each) => timeUnder(element, each, false));
      zoomAbout((from + to) / 2, Math.abs(to - from));
    }
    pressed = null;
    selection.remove();
  };
  element.onpointerleave = () => readAt(timeline.now_s);
  element.onclick = (event) =>
    dragged || timeline.onPick(timeUnder(element, event), cellUnder?.(event));
  element.ondblclick = resetZoom;
}

/** Draws `traces` as a picture, with this page's margins and fonts. */
function plot(element, traces, { xaxis, yaxis, unit = "", ...more }) {
  const axis = { gridcolor: "#edf0f3", zerolinecolor: "#c3cbd5", automargin: false };
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: MARGIN,
    font: FONT,
    showlegend: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, title: { text: unit }, ...yaxis },
    ...more,
  };
  return Plotly.react(element, traces, layout, { staticPlot: true });
}

/**
 * Draws a chart on the shared axis, or the words `lacking` if it has no traces.
 * `write(time_s)` shows its values at a time, and `cellUnder(event)` lets a click choose a cell.
 */
async function timeChart(id, traces, layout, { write = () => {}, cellUnder, lacking } = {}) {
  const element = byId(id);
  element.hidden = !traces.length;
  if (element.hidden) {
    timeline.readouts.delete(element);
    byId(`${id}-legend`).replaceChildren(make("p", "", lacking ?? "There is no estimate."));
    return;
  }
  if (!element.querySelector(".cursor")) {
    element.append(make("div", "cursor"));
    listenTo(element, cellUnder);
  }
  timeline.readouts.set(element, write);
  placeCursor(element, timeline.now_s);
  write(timeline.now_s);
  await plot(element, traces, { ...layout, xaxis: timeAxis(element, timeline.span) });
}
