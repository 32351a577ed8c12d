// Works out which cell is seen at each pixel of the 3-D view. Plotly does not tell, and a mark
// that is placed without knowing lands on whichever cell stands in front.

const LABEL_ROOM_PX = 26; // Kept free above the pack, for the hot spot's label.
const SIDE_ROOM_PX = 10;
const NO_CELL = -1;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const pixelDensity = () => clamp(devicePixelRatio, 1, 2);

/** The lowest and highest corner of these cells. */
function boundsOf(cells) {
  const [a, b, height] = pack.outer_mm;
  const low = pack.cylinder ? [-a, -a, 0] : [0, 0, 0];
  const high = [a, pack.cylinder ? a : b, height];
  const starts = (axis) => cells.map((cell) => pack.origins_mm[cell][axis]);
  return [
    low.map((at, axis) => at + Math.min(...starts(axis))),
    high.map((at, axis) => at + Math.max(...starts(axis))),
  ];
}

/**
 * An orthographic camera under which these cells fill `width` by `height` pixels.
 * `project` turns a point in mm into [x, y, nearness] in pixels, and `unproject` turns it back.
 */
function cameraFor(cells, { turn, tilt }, width, height) {
  const [low, high] = boundsOf(cells);
  const right = [-Math.sin(turn), Math.cos(turn), 0];
  const down = [Math.cos(turn) * Math.sin(tilt), Math.sin(turn) * Math.sin(tilt), -Math.cos(tilt)];
  const forward = [
    Math.cos(turn) * Math.cos(tilt),
    Math.sin(turn) * Math.cos(tilt),
    Math.sin(tilt),
  ];
  const size = high.map((at, axis) => at - low[axis]);
  const centre = high.map((at, axis) => (at + low[axis]) / 2);
  const pxPerMm = Math.min(
    Math.max(1, width - 2 * SIDE_ROOM_PX) / dot(size, right.map(Math.abs)),
    Math.max(1, height - 2 * LABEL_ROOM_PX) / dot(size, down.map(Math.abs)),
  );
  const [axes, middle] = [
    [right, down, forward],
    [width / 2, height / 2, 0],
  ];
  const project = (point) =>
    axes.map((axis, i) => middle[i] + pxPerMm * (dot(point, axis) - dot(centre, axis)));
  const unproject = (pixel) => {
    const along_mm = pixel.map((at, i) => (at - middle[i]) / pxPerMm);
    return centre.map((at, i) => at + dot(along_mm, [right[i], down[i], forward[i]]));
  };
  return { low, high, axes, forward, pxPerMm, width, height, project, unproject };
}

/** Calls `visit(x, y, nearness)` for each pixel whose centre lies in the triangle. */
function eachPixel([ax, ay, az], [bx, by, bz], [cx, cy, cz], visit) {
  const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
  if (Math.abs(area) < 1e-9) return;
  const [left, right] = [Math.floor(Math.min(ax, bx, cx)), Math.max(ax, bx, cx)];
  for (let y = Math.floor(Math.min(ay, by, cy)); y < Math.max(ay, by, cy); y++) {
    for (let x = left; x < right; x++) {
      const u = ((x + 0.5 - ax) * (cy - ay) - (cx - ax) * (y + 0.5 - ay)) / area;
      const v = ((bx - ax) * (y + 0.5 - ay) - (x + 0.5 - ax) * (by - ay)) / area;
      if (Math.min(u, v, 1 - u - v) > -1e-6) visit(x, y, az + u * (bz - az) + v * (cz - az));
    }
  }
}

/** For each pixel, its distance from the edge of what is seen of its cell, by a chamfer transform. */
function edgeDistances(cellAt, width) {
  const distance = new Float32Array(cellAt.length);
  const steps = [1, width, width - 1, width + 1];
  const relax = (i, direction) => {
    for (let k = 0; k < 4; k++) {
      const from = i - direction * steps[k];
      const before = cellAt[from] === cellAt[i] ? distance[from] : 0;
      distance[i] = Math.min(distance[i], before + (k < 2 ? 1 : Math.SQRT2));
    }
  };
  for (let i = 0; i < cellAt.length; i++) {
    if (cellAt[i] === NO_CELL) continue;
    distance[i] = Infinity;
    relax(i, 1);
  }
  for (let i = cellAt.length - 1; i >= 0; i--) if (cellAt[i] !== NO_CELL) relax(i, -1);
  return distance;
}

/**
 * What the camera sees of the stage, on a grid of `density` points for each CSS pixel.
 *
 * `at(x, y)` gives the cell at a CSS pixel, the nearness of its surface, and the `room` from there
 * to that cell's visible edge. `roomiest` maps each visible cell to its pixel with the most room.
 */
function sightOf(stage, camera) {
  const density = pixelDensity();
  const [width, height] = [camera.width, camera.height].map((px) => Math.round(px * density));
  const cellAt = new Int16Array(width * height).fill(NO_CELL);
  const nearness = new Float32Array(width * height).fill(-Infinity);
  for (const cell of stage.cells) {
    const corners = stage.coarse.points.map((point) =>
      camera.project(inCell(point, cell)).map((at) => at * density),
    );
    const visit = (x, y, near) => {
      if (near <= nearness[y * width + x]) return;
      nearness[y * width + x] = near;
      cellAt[y * width + x] = cell;
    };
    for (const [a, b, c] of stage.coarse.triangles)
      eachPixel(corners[a], corners[b], corners[c], visit);
  }
  const distance = edgeDistances(cellAt, width);
  const best = new Map();
  cellAt.forEach((cell, i) => {
    if (distance[i] > (distance[best.get(cell)] ?? 0)) best.set(cell, i);
  });
  const pixelOf = (i) => [i % width, Math.floor(i / width)].map((at) => (at + 0.5) / density);
  const roomiest = new Map([...best].map(([cell, i]) => [cell, pixelOf(i)]));
  function at(x, y) {
    const i = Math.floor(y * density) * width + Math.floor(x * density);
    const cell = cellAt[i] ?? NO_CELL;
    return { cell, nearness: nearness[i] / density, room: distance[i] / density };
  }
  return { stage, camera, density, width, height, cellAt, distance, roomiest, at };
}
