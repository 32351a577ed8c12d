// Ties the controls to the views. The page opens at the peak, cut open through the hot spot.

const MOST_CELLS_SHOWN = pack.rows > 1 ? 64 : 16;
const NEARBY_PLACES = pack.rows > 2 ? 5 : 9; // Along a row, and across the rows.
const PLAY_STEP_MS = 70;
const fields = [
  ["estimate", frames.field_C],
  ["truth", frames.true_C],
].filter(([, read]) => read);
const MAX_TILT = 1.45; // Radians; straight above, a turn would be undefined.
const MIN_WIDTH_PX = 100;
const TURN_PER_PX = 0.01;
const EVIDENCE_S = 900; // How much of the run is shown about an alarm.
const peakFrame = peak ? nearestFrame(peak.time_s) : 0;

/** `stage` and `angles` are worked out anew when they are null. */
const view = {
  cell: peak?.cell ?? 0,
  time_s: 0,
  side: 1,
  stage: null,
  angles: null,
  playing: false,
};
const sights = {};

function scaleOver(indices) {
  const ends = fields.flatMap(([, read]) => indices.flatMap(read.extent));
  if (peak && indices.length > 1) ends.push(peak.max_C);
  const [low, high] = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 1];
  return [low, Math.max(high, low + 0.1)];
}
const WHOLE_SCALE = scaleOver(range(frames.time_s.length));

function cutThrough([x, , z]) {
  const [width, , height] = pack.outer_mm;
  view.side = pack.cylinder || x <= 0.51 * width ? 1 : -1;
  const kept = (view.side > 0 ? x : width - x) / width;
  byId("cut-across").value = pack.cylinder ? 0.4 : 1 - (kept < 0.1 ? 0.5 : kept);
  byId("cut-z").value = pack.cylinder
    ? 0.85
    : 1 - (z < 0.1 * height ? 0.5 : Math.min(z / height, 0.5));
}

function currentCut() {
  const [width, , height] = pack.outer_mm;
  const depth = byId("cut-across").valueAsNumber;
  const across = pack.cylinder
    ? 1.5 * Math.PI * depth
    : width * (view.side > 0 ? 1 - depth : depth);
  return { across, z: height * (1 - byId("cut-z").valueAsNumber), side: view.side };
}

function shownCells() {
  if (pack.cells <= MOST_CELLS_SHOWN || byId("whole").checked) return range(pack.cells);
  const perRow = pack.cells / pack.rows;
  const around = (at, count) => {
    const shown = Math.min(NEARBY_PLACES, count);
    return range(shown, clamp(at - (shown >> 1), 0, count - shown));
  };
  return around(Math.floor(view.cell / perRow), pack.rows).flatMap((row) =>
    around(view.cell % perRow, perRow).map((place) => row * perRow + place),
  );
}

/** Whether `inputs` differ from the last time that the part `name` was drawn. */
const drawnFrom = new Map();
function changed(name, ...inputs) {
  const before = drawnFrom.get(name);
  drawnFrom.set(name, inputs);
  return !before || inputs.some((input, i) => input !== before[i]);
}

function drawView([id, read], frame, scale, alarmed) {
  const element = byId(id);
  const size = [element.clientWidth, element.clientHeight];
  drawCaption(id, frame, view);
  if (!HAS_WEBGL) return drawSection(element, view.cell, read(frame), scale);
  if (changed(`${id} sight`, view.stage, view.angles, ...size))
    sights[id] = sightOf(view.stage, cameraFor(view.stage.cells, view.angles, ...size));
  drawMarks(byId(`${id}-marks`), sights[id], view.cell, alarmed, frames.hot[id][frame]);
  if (!changed(id, sights[id], frame, ...scale)) return undefined;
  byId(`${id}-tip`).hidden = true;
  return drawScene(element, view.stage, read(frame), scale, sights[id].camera);
}

/** Draws what has changed since the last time. */
async function draw() {
  if (byId("estimate").clientWidth < MIN_WIDTH_PX) return; // As in a hidden frame; a resize follows.
  const { cell, time_s } = view;
  const [frame, latched, width] = [
    nearestFrame(time_s),
    latchedAt(time_s),
    document.body.clientWidth,
  ];
  const alarmed = new Set(latched.flatMap(({ cells }) => cells));
  const scale = byId("fit-scale").checked ? scaleOver([frame]) : WHOLE_SCALE;
  if (changed("cells shown", String(shownCells()))) view.stage = null;
  view.stage ??= buildStage(shownCells(), currentCut());
  view.angles ??= firstAngles(view.stage.cells, view.stage.cut);
  timeline.now_s = time_s;
  byId("reset-zoom").disabled = timeline.span === WHOLE_SPAN;
  drawScale(scale);
  drawReadout(cell, time_s);
  drawStrip(cell, alarmed, time_s, scale);
  if (changed("flags", cell, time_s)) drawFlags(cell, latched, time_s);
  await Promise.all([
    ...fields.map((field) => drawView(field, frame, scale, alarmed)),
    changed("cell charts", cell, timeline.span, width) && drawCellCharts(cell),
    changed("all cells", cell, timeline.span, width, ...scale) && allCellsChart(cell, scale),
    changed("pack charts", timeline.span, width) && drawPackCharts(),
  ]);
  readAt(time_s);
  byId("now").value = momentText(time_s);
  byId("time").ariaValueText = momentText(time_s);
}

let stale = false;

/** Draws the latest state once the drawing under way is done, so a dragged slider never queues up. */
async function redraw() {
  stale = true;
  if (document.body.ariaBusy === "true") return;
  document.body.ariaBusy = true;
  try {
    while (stale) {
      stale = false;
      await draw();
      await new Promise((resolve) => setTimeout(resolve));
    }
  } finally {
    document.body.ariaBusy = false;
  }
}

/** Goes to a moment and a cell. A zoomed time axis follows. */
function show(time_s, cell = view.cell) {
  Object.assign(view, { time_s, cell });
  byId("time").value = nearestFrame(time_s);
  byId("cell").value = cell;
  return inSpan(time_s) ? redraw() : zoomAbout(time_s, spanWidth());
}

const choose = (cell) => show(view.time_s, cell);

function restage() {
  view.stage = null;
  return redraw();
}

function resetView() {
  cutThrough(frames.hot.estimate[peakFrame]?.at_mm ?? pack.outer_mm.map((length) => length / 2));
  byId("fit-scale").checked = byId("whole").checked = false;
  view.stage = view.angles = null;
}

function turnBy(right_px, down_px) {
  if (!view.angles) return;
  const { turn, tilt } = view.angles;
  view.angles = {
    turn: turn - TURN_PER_PX * right_px,
    tilt: clamp(tilt + TURN_PER_PX * down_px, -MAX_TILT, MAX_TILT),
  };
  redraw();
}

/** A drag or an arrow key turns the pack, a click chooses a cell, and a mouse names the one under it. */
function listenToScene([id, read]) {
  const [layer, tip] = [byId(`${id}-marks`), byId(`${id}-tip`)];
  const pixelOf = ({ clientX, clientY }) => {
    const { left, top } = layer.getBoundingClientRect();
    return [clientX - left, clientY - top];
  };
  let [held, turning] = [null, false];
  layer.onpointerdown = (event) => {
    if (event.button) return;
    [held, turning] = [event, false];
    layer.setPointerCapture(event.pointerId);
  };
  layer.onpointermove = (event) => {
    const mouse = event.pointerType === "mouse";
    if (!held)
      return (
        mouse && drawTip(tip, layer, sights[id], read(nearestFrame(view.time_s)), pixelOf(event))
      );
    // A finger that moves up or down scrolls the page, so only a sideways one starts a turn.
    const [right, down] = [event.clientX - held.clientX, event.clientY - held.clientY];
    turning ||=
      Math.max(Math.abs(right), mouse ? Math.abs(down) : 0) >
      Math.max(DRAG_PX, mouse ? 0 : Math.abs(down));
    if (!turning) return undefined;
    held = event;
    return turnBy(right, down);
  };
  layer.onpointerup = (event) => {
    const { cell } = sights[id].at(...pixelOf(event));
    if (held && !turning && cell !== NO_CELL) choose(cell);
    held = null;
  };
  layer.onpointercancel = () => (held = null);
  layer.onpointerleave = () => (tip.hidden = true);
  layer.onkeydown = (event) => {
    const keys = {
      ArrowLeft: [-20, 0],
      ArrowRight: [20, 0],
      ArrowUp: [0, -20],
      ArrowDown: [0, 20],
    };
    if (!keys[event.key]) return;
    event.preventDefault();
    turnBy(...keys[event.key]);
  };
}

async function togglePlay() {
  const run = (view.playing = !view.playing && {});
  byId("play").textContent = run ? "Pause" : "Play";
  if (run && view.time_s >= frames.time_s.at(-1)) await show(frames.time_s[0]);
  while (run && view.playing === run) {
    const next_s = frames.time_s.find((time_s) => time_s > view.time_s);
    if (next_s === undefined) return togglePlay();
    await Promise.all([show(next_s), new Promise((resolve) => setTimeout(resolve, PLAY_STEP_MS))]);
  }
  return undefined;
}

/** A link with `data-cell` or `data-time` goes there; with `data-zoom` it also zooms in on that time. */
function follow({ target }) {
  const link = target.closest("a[data-cell], a[data-time]");
  if (!link) return;
  const { cell = view.cell, time = view.time_s, zoom } = link.dataset;
  if (view.playing) togglePlay();
  show(Number(time), Number(cell));
  if (zoom === "near") zoomAbout(Number(time), Math.max(EVIDENCE_S, 60 * BUCKET_S));
  if (zoom === "whole") resetZoom();
}

timeline.onPick = show;
timeline.onZoom = redraw;
buildStrip(choose);
addEventListener("click", follow);
addEventListener("resize", redraw);
byId("cell").onchange = () => choose(Number(byId("cell").value));
byId("time").oninput = () => show(frames.time_s[byId("time").valueAsNumber]);
byId("fit-scale").onchange = byId("whole").onchange = redraw;
byId("cut-across").oninput = byId("cut-z").oninput = restage;
byId("play").onclick = togglePlay;
byId("to-peak").onclick = () => show(peak?.time_s ?? frames.time_s[0], peak?.cell);
byId("zoom-in").onclick = () => zoomAbout(view.time_s, spanWidth() / 3);
byId("reset-zoom").onclick = resetZoom;
byId("reset-view").onclick = () => {
  resetView();
  redraw();
};
byId("whole").parentNode.hidden = pack.cells <= MOST_CELLS_SHOWN || !HAS_WEBGL;
for (const element of document.querySelectorAll(HAS_WEBGL ? ".without-webgl" : ".with-webgl"))
  element.hidden = true;

resetView();
await byId("to-peak").onclick();
if (HAS_WEBGL) fields.forEach(listenToScene);
document.body.dataset.ready = "yes";
