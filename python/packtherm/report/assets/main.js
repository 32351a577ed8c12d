// Ties the controls to the views. The page opens at the peak, cut open through the hot spot.

const MOST_CELLS_SHOWN = pack.rows > 1 ? 64 : 16;
const NEARBY_PLACES = pack.rows > 2 ? 5 : 9; // Along a row, and across the rows.
const PLAY_STEP_MS = 70;
const fields = [
  ["estimate", frames.field_C],
  ["truth", frames.true_C],
].filter(([, read]) => read);
const peakFrame = peak ? nearestFrame(peak.time_s) : 0;
const view = {
  cell: peak?.cell ?? 0,
  side: 1,
  stage: null,
  eye: null,
  scale: null,
  playing: false,
};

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

function drawScale([low, high]) {
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const ticks = range(8, Math.ceil(low / step))
    .map((k) => k * step)
    .filter((at) => at <= high);
  byId("scale").style.background = `linear-gradient(to top, ${COLOUR_SCALE.map(([, c]) => c)})`;
  byId("scale").replaceChildren(
    ...ticks.map((at) => {
      const tick = document.createElement("span");
      tick.textContent = Number(at.toPrecision(6));
      tick.style.bottom = `${(100 * (at - low)) / (high - low)}%`;
      return tick;
    }),
  );
}

function drawStrip(frame, [low, high]) {
  const [max_C, alarm] = [frames.max_C(frame), frames.alarm(frame)];
  const room = byId("strip").clientWidth / pack.cells;
  [...byId("strip").children].forEach((button, cell) => {
    const at = (max_C[cell] - low) / (high - low);
    const named = `cell ${cell + 1}: ${celsius(max_C[cell])}`;
    const brief = Number.isNaN(at) ? "–" : max_C[cell].toFixed(1);
    button.title = [named, ...flagNames(data.alarms, alarm[cell])].join(", ");
    button.textContent =
      room > 120 ? named : room > 62 ? `${cell + 1}: ${brief}` : room > 22 ? cell + 1 : "";
    button.style.backgroundColor = Number.isNaN(at) ? "#c9ced6" : colourAt(at);
    button.style.color = at < 0.18 || at > 0.78 ? "#fff" : INK;
    button.classList.toggle("chosen", cell === view.cell);
    button.classList.toggle("alarmed", alarm[cell] > 0);
    button.classList.toggle(
      "shown",
      view.stage.cells.length < pack.cells && view.stage.cells.includes(cell),
    );
  });
}

function describe(id, frame, hot) {
  const { cells } = view.stage;
  const words = [
    hot ? `hottest in cell ${hot.cell + 1}, ${celsius(hot.value_C)}` : "none at this moment",
  ];
  const warning = document.createElement("strong");
  if (id === "estimate") {
    if (HAS_WEBGL && cells.length < pack.cells)
      words.push(
        pack.rows > 1
          ? `showing the cells around ${view.cell + 1}`
          : `showing cells ${cells[0] + 1} to ${cells.at(-1) + 1}`,
      );
    if (peak && frame === peakFrame && frames.time_s[frame] !== peak.time_s)
      words.push("the nearest field to the peak");
    const any = (bits) => bits.reduce((a, b) => a | b);
    const raised = [
      ...flagNames(data.alarms, any(frames.alarm(frame))),
      ...flagNames(data.faults, any(frames.status(frame))),
    ];
    warning.textContent = raised.map((name) => ` · ${name}`).join("");
  }
  byId(`${id}-note`).replaceChildren(words.join(" · "), warning);
}

async function drawMoment() {
  const frame = byId("time").valueAsNumber;
  const scale = byId("fit-scale").checked ? scaleOver([frame]) : WHOLE_SCALE;
  view.stage ??= buildStage(shownCells(), currentCut());
  view.eye ??= firstEye(view.stage.cells, view.stage.cut);
  const drawn = fields.map(([id, read]) => {
    const field = read(frame);
    const hot = frames.hot[id][frame];
    describe(id, frame, hot);
    return HAS_WEBGL
      ? drawScene(byId(id), view.stage, field, hot, scale, view.eye)
      : drawSection(byId(id), view.cell, field, scale);
  });
  if (scale !== view.scale) {
    view.scale = scale;
    drawScale(scale);
    drawn.push(drawAllCells(scale));
  }
  drawStrip(frame, scale);
  moveCursors(frames.time_s[frame]);
  await Promise.all(drawn);
  byId("now").value = seconds(frames.time_s[frame]);
}

let [drawing, stale] = [false, false];

/** Draws the latest state once the drawing under way is done, so a dragged slider never queues up. */
async function redraw() {
  stale = true;
  if (drawing) return;
  drawing = true;
  try {
    while (stale) {
      stale = false;
      await drawMoment();
      await new Promise((resolve) => setTimeout(resolve));
    }
  } finally {
    drawing = false;
  }
}

function restage() {
  view.stage = null;
  return redraw();
}

function show(frame, cell = view.cell) {
  byId("time").value = frame;
  if (cell === view.cell) return redraw();
  view.cell = byId("cell").value = cell;
  drawCellCharts(cell);
  return restage();
}

async function togglePlay() {
  const run = (view.playing = !view.playing && {});
  const last = frames.time_s.length - 1;
  byId("play").textContent = run ? "Pause" : "Play";
  if (run && byId("time").valueAsNumber === last) await show(0);
  while (run && view.playing === run) {
    const next = byId("time").valueAsNumber + 1;
    if (next > last) return togglePlay();
    await Promise.all([show(next), new Promise((resolve) => setTimeout(resolve, PLAY_STEP_MS))]);
  }
  return undefined;
}

const choose = (cell) => show(byId("time").valueAsNumber, cell);
for (const cell of range(pack.cells)) {
  const button = Object.assign(document.createElement("button"), { type: "button" });
  button.onclick = () => choose(cell);
  byId("strip").append(button);
}
byId("cell").onchange = () => choose(Number(byId("cell").value));
byId("time").oninput = byId("fit-scale").onchange = redraw;
byId("cut-across").oninput = byId("cut-z").oninput = byId("whole").onchange = restage;
byId("play").onclick = togglePlay;
byId("to-peak").onclick = () => show(peakFrame, peak?.cell);
byId("whole-label").hidden = pack.cells <= MOST_CELLS_SHOWN;
timeline.onPick = (time_s, cell) => show(nearestFrame(time_s), cell);
if (!HAS_WEBGL) {
  byId("hint").parentNode.textContent =
    "This browser has no WebGL, so a section stands for the 3-D view.";
  for (const id of ["cut-across", "cut-z", "whole"]) byId(id).parentNode.hidden = true;
}

byId("time").value = peakFrame;
byId("cell").value = view.cell;
cutThrough(frames.hot.estimate[peakFrame]?.at_mm ?? pack.outer_mm.map((length) => length / 2));
byId("strip").style.flexDirection = view.side > 0 ? "row" : "row-reverse"; // As the cells are seen.
await redraw();
for (const [id] of fields) {
  byId(id).on("plotly_relayout", (change) => {
    if (!change["scene.camera"]) return;
    view.eye = change["scene.camera"].eye;
    redraw();
  });
}
addEventListener("resize", () => {
  for (const [id] of fields) Plotly.Plots.resize(byId(id)).then(redraw);
});
await Promise.all([drawCellCharts(view.cell), drawPackCharts()]);
document.body.dataset.ready = "yes";
