// The network on a canvas, with pan, zoom and picking. Nodes of one shade are drawn together, to stay smooth.

export const SHADES = ["#d3dae1", "#b0bcc8", "#8b9cad", "#677c91", "#455c73", "#22384d"];
const OUTSIDE = "#c21807";
const PICK_WITHIN = 14, DRAG_FROM = 4; // px

export class NetworkMap {
  constructor(canvas, onPick) {
    Object.assign(this, { canvas, onPick, points: [], ends: new Map(), buckets: [], outside: [], paths: [], selected: -1, view: null });
    this.pointers = new Map();
    canvas.addEventListener("pointerdown", (event) => this.press(event));
    canvas.addEventListener("pointermove", (event) => this.drag(event));
    canvas.addEventListener("pointerup", (event) => this.release(event));
    canvas.addEventListener("pointercancel", (event) => this.pointers.delete(event.pointerId));
    canvas.addEventListener("wheel", (event) => (event.preventDefault(), this.zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY)), { passive: false });
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  /** `points` are by node, each `[x, y]` or null; `ends` gives each link's two nodes by its id. */
  setNetwork(points, ends) {
    Object.assign(this, { points, ends, view: null, selected: -1, paths: [] });
    this.redraw();
  }

  /** `shades` are by node: an index into SHADES, or null for no value. */
  paint(shades, isOutside) {
    this.buckets = SHADES.map(() => []);
    this.outside = [];
    shades.forEach((shade, node) => {
      if (this.points[node] && shade !== null) (isOutside(node) ? this.outside : this.buckets[shade]).push(node);
    });
    this.redraw();
  }

  select(node, paths = []) {
    Object.assign(this, { selected: node, paths });
    this.redraw();
  }

  centreOn(node) {
    if (!this.points[node] || !this.view) return;
    [this.view.x, this.view.y] = this.points[node];
    this.view.scale = Math.max(this.view.scale, this.view.whole * Math.max(Math.sqrt(this.points.length) / 15, 1));
    this.redraw();
  }

  fit() {
    this.view = null;
    this.redraw();
  }

  zoom(factor, x = this.canvas.clientWidth / 2, y = this.canvas.clientHeight / 2) {
    const { view, canvas } = this;
    if (!view) return;
    const scale = Math.min(Math.max(view.scale * factor, view.whole / 2), view.whole * 2000);
    view.x += (x - canvas.clientWidth / 2) * (1 / view.scale - 1 / scale);
    view.y -= (y - canvas.clientHeight / 2) * (1 / view.scale - 1 / scale);
    view.scale = scale;
    this.redraw();
  }

  press(event) {
    this.canvas.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    this.moved = this.pointers.size > 1 ? Infinity : 0;
  }

  drag(event) {
    const before = this.pointers.get(event.pointerId), now = [event.offsetX, event.offsetY];
    if (!before || !this.view) return;
    const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    this.pointers.set(event.pointerId, now);
    this.moved += Math.hypot(now[0] - before[0], now[1] - before[1]);
    if (other) {
      const apart = (point) => Math.max(Math.hypot(point[0] - other[0], point[1] - other[1]), 1);
      this.zoom(apart(now) / apart(before), ...other);
    } else {
      this.view.x -= (now[0] - before[0]) / this.view.scale;
      this.view.y += (now[1] - before[1]) / this.view.scale;
      this.redraw();
    }
  }

  release(event) {
    if (!this.pointers.delete(event.pointerId) || this.moved > DRAG_FROM || !this.screen) return;
    let nearest = -1, least = PICK_WITHIN;
    this.points.forEach((_, node) => {
      const distance = Math.hypot(this.screen[2 * node] - event.offsetX, this.screen[2 * node + 1] - event.offsetY);
      if (distance < least) [nearest, least] = [node, distance];
    });
    if (nearest >= 0) this.onPick(nearest);
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => ((this.frame = null), this.draw()));
  }

  wholeView(width, height) {
    const [xs, ys] = [0, 1].map((axis) => Float64Array.from(this.points.filter(Boolean), (point) => point[axis]).sort());
    const whole = Math.min((width - 24) / (xs.at(-1) - xs[0] || 1), (height - 24) / (ys.at(-1) - ys[0] || 1));
    return { x: (xs[0] + xs.at(-1)) / 2, y: (ys[0] + ys.at(-1)) / 2, scale: whole, whole };
  }

  draw() {
    const { canvas, points } = this, width = canvas.clientWidth, height = canvas.clientHeight;
    if (!width || !points.some(Boolean)) return;
    const view = (this.view ??= this.wholeView(width, height)), screen = (this.screen = new Float32Array(2 * points.length));
    points.forEach((point, node) => {
      screen[2 * node] = point ? width / 2 + (point[0] - view.x) * view.scale : NaN;
      screen[2 * node + 1] = point ? height / 2 - (point[1] - view.y) * view.scale : NaN;
    });
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.stroke(pen, this.ends.values(), "#aab2ba", 1 / devicePixelRatio);
    for (const { links, share } of this.paths) this.stroke(pen, links.map((id) => this.ends.get(id) ?? []), "#111", 1.5 + 3 * share);
    const size = Math.min(Math.max((0.3 * Math.min(width, height) * view.scale) / view.whole / Math.sqrt(points.length), 2.5), 9);
    this.buckets.forEach((nodes, shade) => {
      pen.fillStyle = SHADES[shade];
      for (const node of nodes) pen.fillRect(screen[2 * node] - size / 2, screen[2 * node + 1] - size / 2, size, size);
    });
    this.mark(pen, Math.max(size * 0.8, 4));
  }

  /** In short paths: a browser takes far longer over one long one. */
  stroke(pen, pairs, colour, width) {
    const { screen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    let count = 0;
    pen.beginPath();
    for (const [start, end] of pairs) {
      if (Number.isNaN(screen[2 * start] + screen[2 * end])) continue;
      pen.moveTo(screen[2 * start], screen[2 * start + 1]);
      pen.lineTo(screen[2 * end], screen[2 * end + 1]);
      if (++count % 200 === 0) pen.stroke(), pen.beginPath();
    }
    pen.stroke();
  }

  /** A node outside the limits is a triangle as well as red. */
  mark(pen, reach) {
    const { screen, selected } = this;
    pen.fillStyle = OUTSIDE;
    for (const node of this.outside) {
      const x = screen[2 * node], y = screen[2 * node + 1];
      pen.beginPath();
      pen.moveTo(x, y - reach), pen.lineTo(x + reach, y + reach), pen.lineTo(x - reach, y + reach);
      pen.fill();
    }
    if (selected < 0) return;
    Object.assign(pen, { strokeStyle: "#111", lineWidth: 2 });
    pen.beginPath();
    pen.arc(screen[2 * selected], screen[2 * selected + 1], 11, 0, 2 * Math.PI);
    pen.stroke();
  }
}
