// The pack in 3-D; without WebGL, a section through one cell.

const HAS_WEBGL = Boolean(document.createElement("canvas").getContext("webgl"));
const MOST_VERTICES = 40000;

const columns = (rows, names) =>
  Object.fromEntries(names.map((name, i) => [name, rows.map((row) => row[i])]));
const xyz = (points) => columns(points, ["x", "y", "z"]);
const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
const FLAT_LIGHT = { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 }; // Shading would falsify colours.

/** One mesh of [solid, cell] pairs. */
function meshOf(parts) {
  let first = 0;
  const triangles = parts.flatMap(([solid]) => {
    const offset = first;
    first += solid.points.length;
    return solid.triangles.map((corners) => corners.map((corner) => corner + offset));
  });
  const points = parts.flatMap(([solid, cell]) => solid.points.map((p) => inCell(p, cell)));
  const shape = { ...xyz(points), ...columns(triangles, ["i", "j", "k"]) };
  return { type: "mesh3d", ...shape, lighting: FLAT_LIGHT, hoverinfo: "skip" };
}

function linesOf(paths, cells, line) {
  const gap = [null, null, null];
  const points = cells.flatMap((cell) =>
    paths.flatMap((path) => [...path.map((p) => inCell(p, cell)), gap]),
  );
  return { type: "scatter3d", mode: "lines", ...xyz(points), line, hoverinfo: "skip" };
}

function sensorMarks({ cells, cut }, eye, reference) {
  // Marks are moved a little towards the eye, or the surface that they lie on would hide half of each.
  const sizes = pack.outer_mm.filter(Boolean);
  const lift =
    Math.min(0.6 * Math.min(...sizes), 0.06 * Math.max(...sizes)) / Math.hypot(eye.x, eye.y, eye.z);
  const lifted = (point) => point.map((at, axis) => at + lift * eye["xyz"[axis]]);
  const sensors = pack.sensors.filter((s) => s.reference === reference && cells.includes(s.cell));
  const size = sensors.length > 80 ? 3 : Math.max(sensors.length, cells.length) > 20 ? 6 : 9;
  return {
    type: "scatter3d",
    mode: "markers",
    ...xyz(sensors.map((sensor) => lifted(inCell(shownAt(sensor.at_mm, cut), sensor.cell)))),
    text: sensors.map((sensor) => sensor.label),
    hoverinfo: "text",
    marker: {
      size: sensors.map((sensor) => (cutAway(sensor.at_mm, cut) ? 0.7 * size : size)),
      opacity: 1,
      symbol: reference ? "diamond" : "circle",
      color: sensors.map((s) => {
        if (reference) return referenceColour(pack.sensors.indexOf(s));
        return cutAway(s.at_mm, cut) ? "#aab3bf" : INK;
      }),
      line: { color: "#fff", width: 1 },
    },
  };
}

/** These cells, row by row. */
const inRows = (cells) =>
  range(pack.rows)
    .map((row) => cells.filter((cell) => Math.floor((cell * pack.rows) / pack.cells) === row))
    .filter((row) => row.length);

/** The lowest and highest corner of these cells. */
function boundsOf(cells) {
  const [a, b, height] = pack.outer_mm;
  const [low, high] = pack.cylinder
    ? [
        [-a, -a, 0],
        [a, a, height],
      ]
    : [
        [0, 0, 0],
        [a, b, height],
      ];
  const starts = (axis) => cells.map((cell) => pack.origins_mm[cell][axis]);
  return [
    low.map((at, axis) => at + Math.min(...starts(axis))),
    high.map((at, axis) => at + Math.max(...starts(axis))),
  ];
}

/** From the cut's side and above; a long row more from the side, and several rows from higher. */
function firstEye(cells, cut) {
  const [low, high] = boundsOf(cells);
  const long = high[1] - low[1] > 2.2 * Math.max(high[0] - low[0], high[2]);
  const block = inRows(cells).length > 1;
  const deep = high[0] - low[0] > 1.5 * (high[1] - low[1]);
  const turn = block && deep ? 0.9 : pack.cylinder ? 0.3 : long ? 0.36 : 0.72;
  const above = block ? 0.85 : long ? 0.42 : 0.5;
  const [x, y, z] = [cut.side * Math.cos(turn), -cut.side * Math.sin(turn), above];
  return { x: 3 * x, y: 3 * y, z: 3 * z };
}

/** A scene with equal scales on all axes, that fills the element as seen from `eye`. */
function sceneLayout(element, cells, eye) {
  const [low, high] = boundsOf(cells);
  const size = high.map((at, axis) => at - low[axis]);
  const level = Math.hypot(eye.x, eye.y) || 1;
  const right = [eye.y / level, eye.x / level, 0].map(Math.abs);
  const up = [(eye.x * eye.z) / level, (eye.y * eye.z) / level, level].map(
    (value) => Math.abs(value) / Math.hypot(eye.x, eye.y, eye.z),
  );
  const { clientWidth: width, clientHeight: height } = element; // Which is 2 units of the scene.
  const [wide, tall] = [Math.max(width - 160, 40), height - 50]; // Labels take the rest.
  const perMm = (2 / height) * Math.min(wide / dot(size, right), tall / dot(size, up));
  const pad = 0.12 * Math.max(...pack.outer_mm); // Room for plates and sensors.
  const axis = (i) => ({ visible: false, showspikes: false, range: [low[i] - pad, high[i] + pad] });
  const [x, y, z] = size.map((length) => (length + 2 * pad) * perMm);
  return {
    xaxis: axis(0),
    yaxis: axis(1),
    zaxis: axis(2),
    aspectmode: "manual",
    aspectratio: { x, y, z },
    dragmode: "turntable",
    camera: { eye, projection: { type: "orthographic" } },
  };
}

/** Names the cells that a stream meets first. */
function inletMark({ label, cells }, index) {
  const [low, high] = boundsOf(cells);
  const [x, y, z] = [(low[0] + high[0]) / 2, (low[1] + high[1]) / 2, high[2]];
  const arrow = { ax: -44, ay: -30 - 16 * index, arrowhead: 2, arrowcolor: "#5a6675" };
  const font = { color: "#5a6675", size: 11 };
  return { x, y, z, ...arrow, text: `${label} enters`, font, bgcolor: "#fff" };
}

function labelsOf(cells, cut) {
  const [low, high] = boundsOf([0]);
  const near = cut.side > 0 ? high[0] : low[0];
  const rows = inRows(cells);
  const [front, back] = cut.side > 0 ? [rows.at(-1), rows[0]] : [rows[0], rows.at(-1)];
  const every = Math.ceil(front.length / 16);
  const label = (point, text, more) => ({
    x: point[0],
    y: point[1],
    z: point[2],
    text,
    showarrow: false,
    yanchor: "top",
    ...more,
  });
  const names = front
    .filter((cell, i) => pack.cells > 1 && i % every === 0)
    .map((cell) =>
      label(
        inCell([near, (low[1] + high[1]) / 2, 0], cell),
        `${cells.length > 4 ? "" : "cell "}${cell + 1}`,
        { yshift: -6, xshift: cells.length > 4 ? 3 : 12 },
      ),
    );
  const y = cut.side > 0 ? low[1] : high[1];
  const nearEnd = (row) => (cut.side > 0 ? row[0] : row.at(-1));
  for (const [i, row] of rows.entries()) {
    if (row === front || i % Math.ceil(rows.length / 12)) continue;
    const foot = inCell([(low[0] + high[0]) / 2, y, 0], nearEnd(row));
    names.push(label(foot, `${nearEnd(row) + 1}`, { yshift: -6, xshift: -6 }));
  }
  const inlets = pack.inlets.filter((inlet) => inlet.cells.every((cell) => cells.includes(cell)));
  names.push(...inlets.map(inletMark));
  if (cells.length > 16 || (pack.cylinder && rows.length > 1)) return names;
  const mm = (length) => `${Number(length.toFixed(1))} mm`;
  const soft = { font: { color: "#5a6675", size: 11 }, xanchor: "right", xshift: -6 };
  const end = nearEnd(back);
  const far = high[0] + low[0] - near;
  const [width, depth, height] = pack.outer_mm;
  const upright = pack.cylinder
    ? revolved(width, -0.3 - Math.PI / 2, height / 2)
    : [far, y, height / 2];
  const sizes = [label(inCell(upright, end), `z ${mm(height)}`, { ...soft, yanchor: "middle" })];
  if (pack.cylinder) {
    sizes.push(label(inCell([upright[0], upright[1], 0], end), `⌀ ${mm(2 * width)}`, soft));
  } else {
    sizes.push(label(inCell([width / 2, y, 0], nearEnd(front)), `x ${mm(width)}`, soft));
    if (pack.cells === 1) {
      sizes.push(
        label([near, depth / 2, 0], `y ${mm(depth)}`, { ...soft, xanchor: "left", xshift: 6 }),
      );
    }
  }
  return [...names, ...sizes];
}

/** A label and a white spot, which nothing hides. */
function hotMarks(point, value_C, where = "") {
  const box = { ...point, bgcolor: "#fff", bordercolor: INK };
  const arrow = { ax: 52, ay: -26, arrowhead: 0, arrowwidth: 1.5, arrowcolor: INK };
  return [
    {
      ...box,
      ...arrow,
      text: `<b>${celsius(value_C)}</b>${where}`,
      borderpad: 3,
      font: { color: INK, size: 13 },
    },
    { ...box, text: " ", showarrow: false, width: 6, height: 6, borderpad: 0 },
  ];
}

/** What stays the same from moment to moment. */
function buildStage(cells, cut) {
  const coarse = cutCell(cut, 1);
  const fine = clamp(
    Math.floor(Math.sqrt(MOST_VERTICES / cells.length / coarse.points.length)),
    1,
    3,
  );
  const solid = fine > 1 ? cutCell(cut, fine) : coarse;
  const lift = 0.012 * Math.max(...pack.outer_mm);
  const plates = cells.flatMap((cell) =>
    pack.plates[cell].map((plate) => [plateSheet(plate, lift, 4 * lift), cell]),
  );
  const heaters = pack.heaters.flatMap((heater) => {
    const sheet = plateSheet(heater, lift / 2, 2 * lift);
    return cells.filter((cell) => heater.cells?.includes(cell) ?? true).map((cell) => [sheet, cell]);
  });
  const rows = inRows(cells);
  const removed = removedOutline(cut, rows[0].length);
  const few = cells.length <= 16;
  const fixed = [
    linesOf(solid.edges, cells, { color: INK, width: few ? 2.5 : 1 }),
    linesOf(
      removed,
      rows.map((row) => row[0]),
      { color: "#aab3bf", width: 1.5 },
    ),
    { ...meshOf(plates), color: "#7d8ea3" },
    { ...meshOf(heaters), color: "#b5651d" },
  ];
  return { cells, cut, solid, fixed, labels: labelsOf(cells, cut) };
}

/** Draws `field` on the stage. `hot` is { cell, at_mm, value_C }, or null. */
function drawScene(element, stage, field, hot, [cmin, cmax], eye) {
  const { cells, cut, solid } = stage;
  const known = cells.filter((cell) => !Number.isNaN(field[cell * nodeCount]));
  const coloured = {
    ...meshOf(known.map((cell) => [solid, cell])),
    intensity: known.flatMap((cell) => solid.weights.map((w) => interpolate(field, cell, w))),
    colorscale: COLOUR_SCALE,
    cmin,
    cmax,
    showscale: false,
    hoverinfo: "all",
    hovertemplate: "%{intensity:.1f} °C<extra></extra>",
  };
  const silent = cells.filter((cell) => !known.includes(cell)).map((cell) => [solid, cell]);
  const marks = [false, true].map((reference) => sensorMarks(stage, eye, reference));
  const annotations = [...stage.labels];
  if (hot && cells.includes(hot.cell)) {
    const [x, y, z] = inCell(shownAt(hot.at_mm, cut), hot.cell);
    const where = pack.rows > 1 ? ` in ${hot.cell + 1}` : ""; // Other rows may stand before it.
    annotations.push(...hotMarks({ x, y, z }, hot.value_C, where));
  }
  return Plotly.react(
    element,
    [coloured, { ...meshOf(silent), color: "#c9ced6" }, ...stage.fixed, ...marks],
    {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      font: FONT,
      showlegend: false,
      scene: { ...sceneLayout(element, cells, eye), annotations },
    },
    { displayModeBar: false, scrollZoom: false },
  );
}

/** The x-z (or r-z) section through a cell's hottest node. */
function drawSection(element, cell, field, [zmin, zmax]) {
  const node = Math.max(0, argmax(field.slice(cell * nodeCount, (cell + 1) * nodeCount)));
  const [hotX, y, hotZ] = nodePosition(node);
  const [xs, zs] = [0, 2].map((axis) => arc(0, pack.outer_mm[axis], 60));
  const z = zs.map((h) => xs.map((x) => interpolate(field, cell, weightsAt([x, y, h]))));
  const section = { type: "heatmap", x: xs, y: zs, z, zmin, zmax, zsmooth: "best" };
  const axis = (text) => ({
    title: { text },
    constrain: "domain",
    showgrid: false,
    zeroline: false,
  });
  const across = pack.cylinder
    ? `r, mm, in cell ${cell + 1}`
    : `x, mm, in cell ${cell + 1} at y ${y.toFixed(0)} mm`;
  return Plotly.react(
    element,
    [
      {
        ...section,
        colorscale: COLOUR_SCALE,
        showscale: false,
        hovertemplate: "%{z:.1f} °C<extra></extra>",
      },
    ],
    {
      margin: { l: 50, r: 10, t: 20, b: 45 },
      font: FONT,
      xaxis: axis(across),
      yaxis: { ...axis("z, mm"), scaleanchor: "x" },
      annotations: hotMarks({ x: hotX, y: hotZ }, field[cell * nodeCount + node]),
    },
    { displayModeBar: false },
  );
}
