// The whole part: the layers' pictures stacked into cells, and a ray through them for each pixel.
// It uses a plain canvas, so it needs no graphics card.

const MOST_CELLS = 3e6;
const MOST_ALONG = 420;
const BAR_ROOM = 96;
const camera = { turn: Math.PI / 7, tilt: 0.4, zoom: 1, centre: null };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cornersOf = ([low, high]) => [0, 1, 3, 2, 4, 5, 7, 6].map((n) => low.map((end, axis) => ((n >> axis) & 1 ? high[axis] : end)));

// The lowest and highest corner of all stores' parts.
function partBox() {
  const all = data.stores.map((store) => store.bounds.path).filter(Boolean);
  const [left, right, front, back] = [0, 1, 2, 3].map((n) => (n % 2 ? Math.max : Math.min)(...all.map((b) => b[n])));
  const heights = data.layers.map(([, z]) => z);
  return [[left, front, 2 * heights[0] - heights[1]], [right, back, heights.at(-1)]];
}

// Directions to the right, up and towards the viewer.
function axesOf({ turn, tilt }) {
  const [c, s, level, rise] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
  return [[c, s, 0], [-rise * s, rise * c, level], [level * s, -level * c, rise]];
}

class Volume {
  constructor(store, name, box) {
    Object.assign(this, { store, name, field: data.fields[name], low: box[0] });
    const sides = box[1].map((end, axis) => end - box[0][axis]);
    const cells = Object.values(store.maps).map((own) => own.track_depth?.cell[0] ?? Infinity);
    const finest = Math.min(cells.reduce((a, b) => Math.min(a, b)), Math.max(...sides));
    const wanted = Math.max(Math.max(...sides) / MOST_ALONG, Math.cbrt((3 * sides[0] * sides[1] * sides[2]) / MOST_CELLS));
    const side = finest * Math.max(1, Math.round(wanted / finest));
    const slabs = Math.min(data.layers.length, Math.ceil((3 * sides[2]) / side));
    this.size = [side, side, sides[2] / slabs];
    this.shape = [Math.ceil(sides[0] / side), Math.ceil(sides[1] / side), slabs];
    this.area = this.shape[0] * this.shape[1];
    this.ranks = new Float32Array(this.area * slabs).fill(EMPTY);
  }

  // The first and last slab of the layer at an index of the slider.
  slabsOf(index) {
    const [floor, top] = [index ? data.layers[index - 1][1] : this.low[2], data.layers[index][1]];
    const [first, last] = [floor, top].map((z) => (z - this.low[2]) / this.size[2]);
    const highest = clamp(Math.ceil(last - 1e-3) - 1, 0, this.shape[2] - 1);
    return [Math.min(Math.round(first), highest), highest];
  }

  async fill() {
    for (let first = 0; first < data.layers.length; first += 32) {
      await Promise.all(data.layers.slice(first, first + 32).map(async (_, n) => {
        const [plane, [lowest, highest]] = [await this.planeOf(first + n), this.slabsOf(first + n)];
        for (let at = lowest * this.area; at < (highest + 1) * this.area; at++) {
          this.ranks[at] = Math.max(this.ranks[at], plane[at % this.area]);
        }
      }));
    }
    return this;
  }

  // A track with none beside it is solid all the same. For a layer whose samples were not read, the next stands in.
  async planeOf(index) {
    const standIns = data.layers.slice(index, data.isThinned ? undefined : index + 1);
    const own = standIns.map(([layer]) => this.store.maps[layer]).find((maps) => maps?.track_depth) ?? {};
    const plane = new Float32Array(this.area).fill(EMPTY);
    if (this.field.sign < 0) await this.spread(own.track_depth, plane, () => NO_VALUE);
    await this.spread(own[this.name], plane, rankOf);
    return plane;
  }

  async spread(map, plane, rank) {
    if (!map) return;
    const [codes, bounds] = [await unpack(map), this.store.bounds.path];
    const [columns, rows] = [0, 1].map((axis) => Array.from({ length: map.shape[1 - axis] }, (_, n) => {
      const [from, to] = [n, n + 1].map((end) => (bounds[2 * axis] + end * map.cell[axis] - this.low[axis]) / this.size[axis]);
      return [Math.floor(from + 0.01), Math.floor(to - 0.01)].map((cell) => clamp(cell, 0, this.shape[axis] - 1));
    }));
    codes.forEach((code, at) => {
      if (!code) return;
      const [across, up] = [columns[at % map.shape[1]], rows[Math.floor(at / map.shape[1])]];
      const value = rank(map, code, this.field);
      for (let j = up[0]; j <= up[1]; j++) {
        for (let n = j * this.shape[0] + across[0]; n <= j * this.shape[0] + across[1]; n++) plane[n] = Math.max(plane[n], value);
      }
    });
  }

  // The cells up to a layer. The top slab holds that layer alone, unless it is the last.
  cutAt(index, plane) {
    const slab = this.slabsOf(index)[1];
    const cells = this.ranks.slice(0, (slab + 1) * this.area);
    if (index < data.layers.length - 1) cells.set(plane, slab * this.area);
    return { low: this.low, size: this.size, shape: [this.shape[0], this.shape[1], slab + 1], cells, normals: new Map(), blur: this.store.trackWidth };
  }
}

// The index of the first cell on a ray, or of its highest; -1 if it meets none.
function trace({ low, size, shape, cells }, origin, direction, seeThrough) {
  let [enter, leave] = [-Infinity, Infinity];
  for (let axis = 0; axis < 3; axis++) {
    const near = (low[axis] - origin[axis]) / direction[axis];
    const far = near + (shape[axis] * size[axis]) / direction[axis];
    enter = Math.max(enter, Math.min(near, far));
    leave = Math.min(leave, Math.max(near, far));
  }
  if (enter >= leave) return -1;
  const cellOf = (axis) => clamp(Math.floor((origin[axis] + enter * direction[axis] - low[axis]) / size[axis]), 0, shape[axis] - 1);
  const exitOf = (axis, cell) => (low[axis] + (cell + (direction[axis] > 0)) * size[axis] - origin[axis]) / direction[axis];
  let i = cellOf(0), j = cellOf(1), k = cellOf(2);
  let x = exitOf(0, i), y = exitOf(1, j), z = exitOf(2, k);
  const dx = size[0] / direction[0], dy = size[1] / direction[1], dz = size[2] / direction[2];
  let best = -1, highest = EMPTY;
  while (i >= 0 && j >= 0 && k >= 0 && i < shape[0] && j < shape[1] && k < shape[2]) {
    const at = (k * shape[1] + j) * shape[0] + i;
    if (cells[at] > highest) {
      if (!seeThrough) return at;
      best = at;
      highest = cells[at];
    }
    if (z < x && z < y) { k += Math.sign(dz); z += Math.abs(dz); }
    else if (x < y) { i += Math.sign(dx); x += Math.abs(dx); }
    else { j += Math.sign(dy); y += Math.abs(dy); }
  }
  return best;
}

const indicesOf = ({ shape }, at) => [at % shape[0], Math.floor(at / shape[0]) % shape[1], Math.floor(at / shape[0] / shape[1])];

// Away from the solid around a cell, so that the ends of tracks do not sparkle.
function normalAt(cut, at) {
  if (cut.normals.has(at)) return cut.normals.get(at);
  const { shape, size, cells } = cut;
  const [i, j, k] = indicesOf(cut, at);
  const across = Math.max(1, Math.round((0.6 * cut.blur) / size[0]));
  const up = Math.max(1, Math.round((across * size[0]) / size[2]));
  const sum = [0, 0, 1e-6];
  for (let c = -2; c <= 2; c++) for (let b = -2; b <= 2; b++) for (let a = -2; a <= 2; a++) {
    const x = i + a * across, y = j + b * across, z = k + c * up;
    if (x < 0 || y < 0 || z < 0 || x >= shape[0] || y >= shape[1] || z >= shape[2]) continue;
    if (cells[(z * shape[1] + y) * shape[0] + x] === EMPTY) continue;
    sum[0] -= a;
    sum[1] -= b;
    sum[2] -= c;
  }
  const length = Math.hypot(...sum);
  cut.normals.set(at, sum.map((part) => part / length));
  return cut.normals.get(at);
}

// Where places lie on a canvas of this width, and the ray through each of its points.
function lensFor(box, width) {
  const axes = axesOf(camera);
  const sides = box[1].map((end, axis) => end - box[0][axis]);
  const spanOf = (direction) => dot(sides, direction.map(Math.abs));
  const room = Math.max(width - BAR_ROOM, 60);
  const height = Math.round(clamp((0.42 * room * Math.hypot(sides[2], Math.min(sides[0], sides[1]))) / Math.max(sides[0], sides[1]) + 0.33 * room, 280, 500));
  const scale = 0.9 * camera.zoom * Math.min(room / spanOf(axes[0]), height / spanOf(axes[1]));
  const centre = camera.centre ?? box[0].map((end, axis) => end + sides[axis] / 2);
  const [right, up] = axes;
  const direction = axes[2].map((part) => -part || 1e-12);
  const project = (place) => {
    const from = place.map((part, axis) => part - centre[axis]);
    return [room / 2 + scale * dot(from, right), height / 2 - scale * dot(from, up)];
  };
  const originAt = (x, y) => {
    const a = (x - room / 2) / scale, b = (height / 2 - y) / scale;
    return [centre[0] + a * right[0] + b * up[0], centre[1] + a * right[1] + b * up[1], centre[2] + b * up[2]];
  };
  return { axes, room, height, project, originAt, direction };
}

function render({ cut, lens }, { palette, seeThrough }, pixel) {
  const image = new ImageData(Math.ceil(lens.room / pixel), Math.ceil(lens.height / pixel));
  const lamp = [0, 1, 2].map((axis) => dot([-0.35, 0.65, 0.67], lens.axes.map((each) => each[axis])));
  for (let n = 0; n < image.width * image.height; n++) {
    const origin = lens.originAt(((n % image.width) + 0.5) * pixel, (Math.floor(n / image.width) + 0.5) * pixel);
    const at = trace(cut, origin, lens.direction, seeThrough);
    if (at < 0) continue;
    const light = seeThrough ? 1 : 0.62 + 0.38 * clamp(1.2 * dot(normalAt(cut, at), lamp), 0, 1);
    const colour = palette(cut.cells[at]);
    for (let part = 0; part < 3; part++) image.data[4 * n + part] = light * colour[part];
    image.data[4 * n + 3] = 255;
  }
  const sheet = new OffscreenCanvas(image.width, image.height);
  sheet.getContext("2d").putImageData(image, 0, 0);
  return sheet;
}

// The plate, with the coordinates along its two nearest edges.
function drawPlate(pen, { project, axes }, box) {
  const floor = cornersOf(box).slice(0, 4);
  Object.assign(pen, { fillStyle: "#eceff3", strokeStyle: "#c9ced6" }).beginPath();
  floor.forEach((corner) => pen.lineTo(...project(corner)));
  pen.closePath();
  if (camera.tilt > 0) pen.fill();
  pen.stroke();
  pen.fillStyle = "#5b6472";
  for (const axis of [0, 1]) {
    const other = 1 - axis;
    const side = axes[2][other] * Math.sign(camera.tilt || 1) > 0 ? 1 : 0;
    const pointAt = (along) => project(Object.assign([...box[0]], { [axis]: along, [other]: box[side][other] }));
    const [from, to] = [pointAt(box[0][axis]), pointAt(box[1][axis])];
    const length = Math.hypot(to[0] - from[0], to[1] - from[1]);
    const away = [from[1] - to[1], to[0] - from[0]].map((part) => (part / length) * Math.sign(to[0] - from[0]));
    const label = (text, along, gap) => write(pen, text, ...pointAt(along).map((part, n) => part + gap * away[n]));
    if (length < 40) continue;
    for (const [along, text] of ticks(box[0][axis], box[1][axis], length / 70)) label(text, along, 12);
    label(`${"xy"[axis]} (mm)`, (box[0][axis] + box[1][axis]) / 2, 34);
  }
}

// `pixel` is the size of a ray's square, which is larger while the part turns.
function drawSolid(panel, shown, box, pixel) {
  const lens = (panel.lens = lensFor(box, panel.canvas.clientWidth));
  const pen = penFor(panel.canvas, lens.height);
  if (!panel.cut) return write(pen, "This store has no samples", lens.room / 2, lens.height / 2);
  drawPlate(pen, lens, box);
  const sheet = render(panel, shown, pixel);
  pen.drawImage(sheet, 0, 0, sheet.width * pixel, sheet.height * pixel);
  for (const place of panel.store.places.filter((each) => shown.withPlaces && each.layer <= shown.layer)) {
    const point = lens.project([place.x, place.y, place.z]);
    pen.setLineDash(shown.seeThrough || isInSight(panel, shown, place, point) ? [] : [2, 4.3]);
    drawMark(pen, ...point, place.rank);
  }
  pen.clearRect(lens.room, 0, BAR_ROOM, lens.height);
  pen.font = "13px system-ui, sans-serif";
  drawColourBar(pen, { left: lens.room + 12, top: 0.15 * lens.height, tall: 0.7 * lens.height }, shown);
}

function isInSight(panel, shown, { x, y, z }, point) {
  const front = pick(panel, shown, ...point)?.place ?? [x, y, z];
  return Math.hypot(front[0] - x, front[1] - y, front[2] - z) < 4 * panel.cut.size[0];
}

// The place and the words of what shows at a point of the canvas.
function pick({ cut, lens }, { field, seeThrough }, x, y) {
  const at = cut && x < lens.room ? trace(cut, lens.originAt(x, y), lens.direction, seeThrough) : -1;
  if (at < 0) return null;
  const place = indicesOf(cut, at).map((cell, axis) => cut.low[axis] + (cell + 0.5) * cut.size[axis]);
  const named = { [LACKING]: "lack of fusion", [BEYOND]: field.beyond, [NO_VALUE]: "no value" }[cut.cells[at]];
  const where = place.map((length, axis) => `${"xyz"[axis]} = ${signed(length.toFixed(2))}`).join(", ");
  return { place, words: `${named ?? `${Math.abs(cut.cells[at]).toFixed(0)} ${field.unit}`} at ${where} mm` };
}
