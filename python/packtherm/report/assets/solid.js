// One cell with a piece cut out, as triangles and edges. Lengths are in mm.
//
// A cut is { across, z, side }. A box loses what lies above z and to `side` (+1 or -1) of
// x = across. A cylinder loses what lies above z within the angle `across` about +x.

/** Where a patch has vertices along an axis: its ends, the nodes between, and `fine` steps. */
function stations(axis, from, to, fine) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const coarse = [low, ...pack.nodes_mm[axis].filter((at) => at > low && at < high), high];
  const between = (at, i) => range(fine).map((k) => at + ((coarse[i + 1] - at) * k) / fine);
  return [...coarse.slice(0, -1).flatMap(between), high];
}

/** [node, weight] pairs that interpolate at a point. The outermost nodes stand for the wall. */
function weightsAt(point) {
  return point.reduce(
    (pairs, at, axis) => {
      const nodes = pack.nodes_mm[axis];
      const last = nodes.length - 1;
      const index = last && clamp((at - nodes[0]) / (nodes[last] - nodes[0]), 0, 1) * last;
      const shares = [
        [Math.floor(index), 1 - (index % 1)],
        [Math.ceil(index), index % 1],
      ];
      return pairs.flatMap(([node, weight]) =>
        shares.filter(([, s]) => s).map(([i, s]) => [node * nodes.length + i, weight * s]),
      );
    },
    [[0, 1]],
  );
}

const interpolate = (field, cell, weights) =>
  weights.reduce((sum, [node, weight]) => sum + weight * field[cell * nodeCount + node], 0);

/** A cell's own coordinates of a point in space: (r, 0, z) in a cylinder. */
const ownPoint = ([x, y, z]) => (pack.cylinder ? [Math.hypot(x, y), 0, z] : [x, y, z]);
const inCell = (point, cell) => point.map((at, axis) => at + pack.origins_mm[cell][axis]);
const revolved = (r, angle, z) => [r * Math.cos(angle), r * Math.sin(angle), z];
const arc = (from, to, steps) => range(steps + 1).map((k) => from + ((to - from) * k) / steps);

class Solid {
  points = [];
  triangles = [];
  edges = [];

  /** Adds the surface `at(u, v)`. `outline` says which of its four sides are drawn. */
  patch(us, vs, at, outline = [true, true, true, true]) {
    if (us[0] === us.at(-1) || vs[0] === vs.at(-1)) return;
    const first = this.points.length;
    us.forEach((u, i) =>
      vs.forEach((v, j) => {
        const here = first + i * vs.length + j;
        this.points.push(at(u, v));
        if (i && j) {
          const back = here - vs.length;
          this.triangles.push([here, here - 1, back - 1], [here, back - 1, back]);
        }
      }),
    );
    const sides = [
      ...[us[0], us.at(-1)].map((u) => vs.map((v) => at(u, v))),
      ...[vs[0], vs.at(-1)].map((v) => us.map((u) => at(u, v))),
    ];
    this.edges.push(...sides.filter((_, index) => outline[index]));
  }
}

function cutBox({ across, z, side }, fine) {
  const [width, depth, height] = pack.outer_mm;
  const [far, near] = side > 0 ? [0, width] : [width, 0];
  const along = (axis, from, to) => stations(axis, from, to, fine);
  const ys = along(1, 0, depth);
  const solid = new Solid();
  const tall = across !== far;
  const level = (from, to, at) => solid.patch(along(0, from, to), ys, (x, y) => [x, y, at]);
  const wall = (at, from, to) => solid.patch(ys, along(2, from, to), (y, h) => [at, y, h]);
  level(far, z ? near : across, 0);
  level(far, across, height);
  wall(far, 0, tall ? height : z);
  wall(near, 0, z);
  if (z) level(across, near, z);
  if (tall) wall(across, z, height);
  for (const y of [0, depth]) {
    solid.patch(along(0, far, across), along(2, 0, height), (x, h) => [x, y, h], []);
    solid.patch(along(0, across, near), along(2, 0, z), (x, h) => [x, y, h], []);
  }
  return solid;
}

function cutCylinder({ across, z }, fine) {
  const [radius, , height] = pack.outer_mm;
  const bore = pack.nodes_mm[0][0];
  const rs = stations(0, bore, radius, fine);
  const solid = new Solid();
  const rims = [false, false, true, true];
  const parts = [
    [arc(across / 2, 2 * Math.PI - across / 2, 16 * fine), height],
    [arc(-across / 2, across / 2, 8 * fine), z],
  ];
  for (const [angles, top] of parts.filter(([, top]) => top)) {
    for (const r of bore ? [bore, radius] : [radius]) {
      solid.patch(angles, stations(2, 0, top, fine), (a, h) => revolved(r, a, h), rims);
    }
    for (const h of [0, top]) solid.patch(angles, rs, (a, r) => revolved(r, a, h), []);
  }
  for (const angle of across ? [-across / 2, across / 2] : []) {
    solid.patch(rs, stations(2, z, height, fine), (r, h) => revolved(r, angle, h));
  }
  return solid;
}

/** The cut cell, with each vertex's interpolation `weights`. */
function cutCell(cut, fine) {
  const solid = (pack.cylinder ? cutCylinder : cutBox)(cut, fine);
  return Object.assign(solid, { weights: solid.points.map((p) => weightsAt(ownPoint(p))) });
}

/** The outline of what was cut from `count` cells of a row, so that their true size is seen. */
function removedOutline({ across, z, side }, count) {
  const [width, , height] = pack.outer_mm;
  const depth = pack.outer_mm[1] + pack.origins_mm[count - 1][1];
  if (pack.cylinder) {
    const angles = arc(-across / 2, across / 2, 24);
    return range(count).map((cell) => angles.map((a) => inCell(revolved(width, a, height), cell)));
  }
  const near = side > 0 ? width : 0;
  const corner = (y) => [
    [across, y, height],
    [near, y, height],
    [near, y, z],
  ];
  return [
    corner(0),
    corner(depth),
    [
      [near, 0, height],
      [near, depth, height],
    ],
  ];
}

/** Where a point of the cell is shown: in a cylinder, on the cut's face. */
const shownAt = (point, cut) =>
  pack.cylinder ? revolved(point[0], cut.across / 2, point[2]) : point;

const cutAway = ([x, , h], { across, z, side }) =>
  !pack.cylinder && side * (x - across) > 0.5 && h > z + 0.5;

/** A plate or a heater as a sheet `lift` off its face. It juts out where it reaches an edge, to be seen. */
function plateSheet({ normal: [axis, high], bounds_mm, round }, lift, rim) {
  const level = high ? pack.outer_mm[axis] + lift : -lift;
  const spans = Object.entries(bounds_mm).map(([along, ends]) =>
    ends.map((end) =>
      end <= 0 ? -rim : end >= pack.outer_mm[along] ? pack.outer_mm[along] + rim : end,
    ),
  );
  const circle = arc(0, 2 * Math.PI, 36);
  const solid = new Solid();
  const onFace = (u, v) => {
    const point = [u, v];
    point.splice(axis, 0, level);
    return point;
  };
  if (pack.cylinder) {
    solid.patch(circle, spans[0], (a, at) =>
      axis ? revolved(at, a, level) : revolved(level, a, at),
    );
  } else if (round) {
    const [[u0, u1], [v0, v1]] = Object.values(bounds_mm);
    solid.patch(circle, [0, (u1 - u0) / 2], (a, r) =>
      onFace((u0 + u1) / 2 + r * Math.cos(a), (v0 + v1) / 2 + r * Math.sin(a)),
    );
  } else {
    solid.patch(spans[0], spans[1], onFace);
  }
  return solid;
}
