// The marks over the 3-D view: outlines, cell numbers, sensors and the hot spot. A mark is drawn
// only on a pixel that shows its own cell.

const NUMBER_ROOM_PX = 5.5; // From the centre of a number to its cell's edge.
const OUTLINE_PX = 2.5;

const rgba = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)).concat(255);

/** Outlines what is seen of each cell: faintly, or boldly if it is chosen or alarmed. */
function outlines(sight, chosen, alarmed) {
  const { width, height, cellAt, distance, density } = sight;
  const [ink, alarm, white] = [INK, ALARM, "#ffffff"].map(rgba);
  const faint = ink.with(3, 45 * density);
  const rings = range(pack.cells).map((cell) => [
    ...(cell === chosen ? [ink] : []),
    ...(alarmed.has(cell) ? [alarm] : []),
  ]);
  // On thin cells the lines are thinner, so that they leave some of the colour in sight.
  const rooms = [...sight.roomiest.values()].map((pixel) => sight.at(...pixel).room);
  const line_px = clamp((rooms.sort((a, b) => a - b)[rooms.length >> 1] ?? 0) / 3.5, 1, OUTLINE_PX);
  const image = new ImageData(width, height);
  cellAt.forEach((cell, i) => {
    const count = cell === NO_CELL ? 0 : rings[cell].length;
    const inside_px = (distance[i] - 0.5) / density;
    if (count && inside_px < (count + 0.4) * line_px)
      image.data.set(rings[cell][Math.floor(inside_px / line_px)] ?? white, 4 * i);
    else if (distance[i] === 1) image.data.set(faint, 4 * i);
  });
  const canvas = Object.assign(make("canvas", ""), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function markAt(className, [x, y], cell, ...children) {
  const mark = make("span", className, ...children);
  Object.assign(mark.style, { left: `${x}px`, top: `${y}px` });
  if (cell !== null) mark.dataset.cell = cell + 1;
  return mark;
}

/** Where a cell's number goes: on its top or its front if there is room, else where there is most. */
function numberPixel({ stage: { cut }, camera, at, roomiest }, cell) {
  const [a, b, height] = pack.outer_mm;
  const [far, near] = cut.side > 0 ? [0, a] : [a, 0];
  const places = pack.cylinder
    ? [[-0.35 * a, 0, height]]
    : [
        [(far + cut.across) / 2, b / 2, height],
        [near, b / 2, cut.z / 2],
      ];
  const fits = ([x, y]) => at(x, y).cell === cell && at(x, y).room >= NUMBER_ROOM_PX;
  return places.map((p) => camera.project(inCell(p, cell))).find(fits) ?? roomiest.get(cell);
}

/** Numbers that do not overlap. A cell too thin for one gets it only if it is marked or at an end. */
function cellNumbers(sight, chosen, alarmed, leader) {
  const { cells } = sight.stage;
  const first = new Set([chosen, ...alarmed, cells[0], cells.at(-1)]);
  const taken = [];
  const overlap = (a, b) =>
    [0, 1].every((i) => Math.abs(a.pixel[i] - b.pixel[i]) < (a.size[i] + b.size[i]) / 2);
  return [...new Set([...first, ...cells])].flatMap((cell) => {
    if (!sight.roomiest.has(cell)) return [];
    const pixel = numberPixel(sight, cell);
    const [digits, marked] = [String(cell + 1).length, cell === chosen || alarmed.has(cell)];
    const box = { pixel, size: marked ? [8 * digits + 6, 14] : [7 * digits + 4, 12] }; // As in the CSS.
    if (taken.some((other) => overlap(box, other))) return [];
    if (!first.has(cell) && sight.at(...pixel).room < NUMBER_ROOM_PX) return [];
    if (!marked && leader && leader.cell !== cell && overlap(box, leader)) return [];
    taken.push(box);
    const mark = markAt("cell-number", pixel, cell, cell + 1);
    mark.classList.toggle("chosen", cell === chosen);
    mark.classList.toggle("alarmed", alarmed.has(cell));
    return [mark];
  });
}

/**
 * The pixel of a point of a cell and what is seen there. A point on the cell's edge is moved
 * inwards a little, so that it does not fall on the neighbour.
 */
function locate({ stage, camera, at }, cell, at_mm, inset_px = 3) {
  const [low, high] = boundsOf([cell]);
  const point = inCell(shownAt(at_mm, stage.cut), cell);
  const inset_mm = inset_px / camera.pxPerMm;
  const inward = point.map((value, i) => {
    const toCentre = (low[i] + high[i]) / 2 - value;
    return value + clamp(toCentre, -inset_mm, inset_mm);
  });
  const [x, y] = camera.project(inward);
  const seen = at(x, y);
  const depth_px = seen.nearness - camera.project(point)[2];
  return { pixel: [x, y], seen: seen.cell, buried: depth_px > 12 };
}

/** The sensors that are in sight. One that was cut away floats, and is left out before other cells. */
function sensorMarks(sight) {
  const { cells, cut } = sight.stage;
  const shown = pack.sensors.filter((sensor) => cells.includes(sensor.cell));
  const size = shown.length > 80 ? 5 : Math.max(shown.length, cells.length) > 20 ? 8 : 11;
  return shown.flatMap((sensor) => {
    const { pixel, seen, buried } = locate(sight, sensor.cell, sensor.at_mm);
    const floats = cutAway(sensor.at_mm, cut);
    if (buried || !(seen === sensor.cell || (floats && seen === NO_CELL))) return [];
    const mark = markAt(`sensor dot${sensor.reference ? " reference" : ""}`, pixel, sensor.cell);
    mark.style.width = mark.style.height = `${size}px`;
    if (sensor.reference) mark.style.background = referenceColour(pack.sensors.indexOf(sensor));
    else if (floats) mark.style.background = "#aab3bf";
    mark.dataset.name = sensor.label;
    return [mark];
  });
}

/**
 * The box of the line from above the pack to the hot spot, or to its cell if the spot is hidden.
 * Other cells' numbers keep off it, or it would seem to point at them.
 */
function leaderTo(sight, { cell, at_mm }) {
  if (!sight.roomiest.has(cell)) return null;
  const { pixel, seen } = locate(sight, cell, at_mm, 6);
  const hidden = seen !== cell;
  const [x, y] = hidden ? numberPixel(sight, cell) : pixel;
  return { cell, hidden, end: [x, y], pixel: [x, y / 2], size: [0, y] };
}

function hotMarks(sight, { cell, hidden, end }, value_C) {
  const [x, y] = end;
  const where = pack.cells > 1 ? ` ${hidden ? "inside" : "in"} cell ${cell + 1}` : "";
  const centre = clamp(x, 80, sight.camera.width - 80);
  const label = markAt("hot-label", [centre, 12], null, make("b", "", celsius(value_C)), where);
  const line = markAt("leader", [x, 12], null);
  line.style.height = `${y - 12 - (hidden ? 6 : 0)}px`;
  return [line, label, ...(hidden ? [] : [markAt("hot-spot", end, cell)])];
}

/** The directions of x, y and z, in a corner. */
function axisMarks({ axes: [right, down], height }) {
  return [..."xyz"].flatMap((name, i) => {
    const [x, y] = [28, height - 26];
    const line = markAt("axis", [x, y], null);
    line.style.transform = `matrix(${right[i]}, ${down[i]}, ${-down[i]}, ${right[i]}, 0, 0)`;
    return [line, markAt("axis-name", [x + 22 * right[i], y + 22 * down[i]], null, name)];
  });
}

/** `alarmed` is a set of cells, and `hot` is { cell, at_mm, value_C } or null. */
function drawMarks(layer, sight, chosen, alarmed, hot) {
  const many = pack.cells > 1;
  const leader = hot && leaderTo(sight, hot);
  layer.replaceChildren(
    outlines(sight, many ? chosen : NO_CELL, alarmed),
    ...axisMarks(sight.camera),
    ...sensorMarks(sight),
    ...(leader ? hotMarks(sight, leader, hot.value_C) : []),
    ...(many ? cellNumbers(sight, chosen, alarmed, leader) : []),
  );
}

/** Names the cell under the pointer, with the temperature there and any sensor. */
function drawTip(tip, layer, sight, field, [x, y]) {
  const { cell, nearness } = sight.at(x, y);
  tip.hidden = cell === NO_CELL;
  if (tip.hidden) return;
  const point = sight.camera.unproject([x, y, nearness]);
  const own = ownPoint(point.map((at, axis) => at - pack.origins_mm[cell][axis]));
  const sensor = [...layer.querySelectorAll(".sensor")].find(
    ({ style }) => Math.hypot(parseFloat(style.left) - x, parseFloat(style.top) - y) < 7,
  );
  const here = celsius(interpolate(field, cell, weightsAt(own)));
  tip.textContent = `Cell ${cell + 1}: ${here} here${sensor ? `, at ${sensor.dataset.name}` : ""}`;
  tip.style.left = `${clamp(x + 12, 0, sight.camera.width - tip.offsetWidth)}px`;
  tip.style.top = `${Math.min(y + 16, sight.camera.height - tip.offsetHeight)}px`;
}
