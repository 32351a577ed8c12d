// Draws the field on the pack in 3-D; without WebGL, on a section through one cell.

const HAS_WEBGL = Boolean(document.createElement("canvas").getContext("webgl"));
const MOST_VERTICES = 40000;

const columns = (rows, names) =>
  Object.fromEntries(names.map((name, i) => [name, rows.map((row) => row[i])]));
const xyz = (points) => columns(points, ["x", "y", "z"]);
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

/** These cells, row by row. */
const inRows = (cells) =>
  range(pack.rows)
    .map((row) => cells.filter((cell) => Math.floor((cell * pack.rows) / pack.cells) === row))
    .filter((row) => row.length);

/** From the cut's side and above; a long row more from the side, and several rows from higher. */
function firstAngles(cells, cut) {
  const [low, high] = boundsOf(cells);
  const long = high[1] - low[1] > 2.2 * Math.max(high[0] - low[0], high[2]);
  const block = inRows(cells).length > 1;
  const deep = high[0] - low[0] > 1.5 * (high[1] - low[1]);
  const turn = block && deep ? 0.9 : pack.cylinder ? 0.3 : long ? 0.36 : 0.72;
  const tilt = block ? 0.8 : long ? 0.4 : 0.46;
  return { turn: (cut.side > 0 ? 0 : Math.PI) - turn, tilt };
}

/** The Plotly scene that shows what `camera` sees, with equal scales on all axes. */
function sceneLayout({ low, high, forward, pxPerMm, height }) {
  const pad = 0.12 * Math.max(...pack.outer_mm); // Room for plates.
  const axis = (i) => ({ visible: false, showspikes: false, range: [low[i] - pad, high[i] + pad] });
  const unitsPerMm = (2 * pxPerMm) / height; // The element is 2 units of the scene high.
  const point = ([x, y, z]) => ({ x, y, z });
  const lengths = high.map((at, i) => (at - low[i] + 2 * pad) * unitsPerMm);
  const distance = 2 + Math.hypot(...lengths); // From outside the pack, or its front is clipped.
  return {
    xaxis: axis(0),
    yaxis: axis(1),
    zaxis: axis(2),
    aspectmode: "manual",
    aspectratio: point(lengths),
    dragmode: false,
    hovermode: false,
    camera: {
      eye: point(forward.map((at) => distance * at)),
      projection: { type: "orthographic" },
    },
  };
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
    return cells
      .filter((cell) => heater.cells?.includes(cell) ?? true)
      .map((cell) => [sheet, cell]);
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
  return { cells, cut, solid, coarse, fixed };
}

/** Draws `field` on the stage. The pointer is handled by main.js, and the marks by marks.js. */
function drawScene(element, stage, field, [cmin, cmax], camera) {
  const { cells, solid } = stage;
  const known = cells.filter((cell) => !Number.isNaN(field[cell * nodeCount]));
  const coloured = {
    ...meshOf(known.map((cell) => [solid, cell])),
    intensity: known.flatMap((cell) => solid.weights.map((w) => interpolate(field, cell, w))),
    colorscale: COLOUR_SCALE,
    cmin,
    cmax,
    showscale: false,
  };
  const silent = cells.filter((cell) => !known.includes(cell)).map((cell) => [solid, cell]);
  return Plotly.react(
    element,
    [coloured, { ...meshOf(silent), color: "#c9ced6" }, ...stage.fixed],
    {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      width: camera.width,
      height: camera.height,
      showlegend: false,
      scene: sceneLayout(camera),
    },
    { displayModeBar: false, scrollZoom: false, plotGlPixelRatio: pixelDensity() },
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
  const text = celsius(field[cell * nodeCount + node]);
  const across = pack.cylinder
    ? `r, mm, in cell ${cell + 1}`
    : `x, mm, in cell ${cell + 1} at y ${y.toFixed(0)} mm`;
  return Plotly.react(
    element,
    [{ ...section, colorscale: COLOUR_SCALE, showscale: false }],
    {
      margin: { l: 50, r: 10, t: 20, b: 45 },
      width: element.clientWidth,
      height: element.clientHeight,
      font: FONT,
      xaxis: axis(across),
      yaxis: { ...axis("z, mm"), scaleanchor: "x" },
      annotations: [{ x: hotX, y: hotZ, text, bgcolor: "#fff", bordercolor: INK, arrowhead: 6 }],
    },
    { staticPlot: true },
  );
}
