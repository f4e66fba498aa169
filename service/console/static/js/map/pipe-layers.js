// The layers that have a mark for every link or node: areas, pipes, arrows and junctions.
// Marks of one colour and width are drawn together, which keeps a town of 15,000 pipes quick.

import { COLOURS } from "../colours.js";

const PATH_LINKS = 150; // to a path; a browser takes far longer over one long one
const THINNEST = 1; // px
const WIDTH_STEP = 0.5; // px
const ARROW_FROM = 16; // px of pipe
const ARROW_SPACING = 30; // px; at most one arrow in a square of this side
const STILL_FLOW = 2e-5; // m³/s; less has no direction worth showing
const JUNCTIONS_FROM = 12; // px of typical pipe
const AREA_WIDTHS = [12, 64]; // px

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Those of the network's links that reach onto the screen. */
export function visibleLinks(network, viewport) {
  const halfWidth = (viewport.width / 2 + AREA_WIDTHS[1]) / viewport.scale;
  const halfHeight = (viewport.height / 2 + AREA_WIDTHS[1]) / viewport.scale;
  const visible = [];
  network.middles.forEach((middle, link) => {
    if (!middle) return;
    const reach = middle.length / 2;
    const isNear =
      Math.abs(middle.x - viewport.x) < halfWidth + reach && Math.abs(middle.y - viewport.y) < halfHeight + reach;
    if (isNear) visible.push(link);
  });
  return visible;
}

export function strokeLinks({ pen, network, viewport }, links, { colour, width, dash = [] }) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.lineCap = width > 2 && !dash.length ? "round" : "butt";
  pen.lineJoin = width > 2 ? "round" : "bevel";
  pen.setLineDash(dash);
  for (let first = 0; first < links.length; first += PATH_LINKS) {
    pen.beginPath();
    for (const link of links.slice(first, first + PATH_LINKS)) {
      const path = network.paths[link];
      if (!path) continue;
      pen.moveTo(viewport.screenX(path[0]), viewport.screenY(path[1]));
      for (let at = 2; at < path.length; at += 2)
        pen.lineTo(viewport.screenX(path[at]), viewport.screenY(path[at + 1]));
    }
    pen.stroke();
  }
  pen.setLineDash([]);
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** How long a typical pipe is on the screen, in px. It sets how much detail there is room for. */
export const spacingOf = ({ network, viewport }) => network.typicalLength * viewport.scale;

/** A tint along the pipes of each zone or district. `areas` is `{ ofNode, colours }`. */
export function drawAreas(drawing, links, areas) {
  const { start, end } = drawing.network.layout;
  const areaOf = (link) => (areas.ofNode[start[link]] === areas.ofNode[end[link]] ? areas.ofNode[start[link]] : -1);
  const width = clamp(1.5 * spacingOf(drawing), ...AREA_WIDTHS);
  for (const [area, members] of groupBy(links, areaOf)) {
    if (area >= 0) strokeLinks(drawing, members, { colour: areas.colours[area], width });
  }
}

/** In px. A 150 mm main is 1 wide on a crowded map, and 3 where there is room. */
export function pipeWidth(drawing, link) {
  const diameter = drawing.network.layout.diameter_m[link] ?? 0.15;
  const usual = clamp(0.8 + spacingOf(drawing) / 10, 1, 3);
  const width = usual * (clamp(diameter, 0.05, 0.9) / 0.15) ** 0.8;
  return Math.max(Math.round(width / WIDTH_STEP) * WIDTH_STEP, THINNEST);
}

/** `shading` is `{ colours, ofLink }`. The worst shade is the last, and lies on top. */
export function drawPipes(drawing, links, shading, closed) {
  const byShade = groupBy(links, (link) => (closed.has(link) ? -2 : shading.ofLink[link]));
  for (const shade of [...byShade.keys()].sort((one, other) => one - other)) {
    const colour = shading.colours[shade] ?? COLOURS.faint;
    const dash = shade === -2 ? [4, 4] : [];
    for (const [width, members] of groupBy(byShade.get(shade), (link) => pipeWidth(drawing, link))) {
      strokeLinks(drawing, members, { colour, width, dash });
    }
  }
}

/** The way that the water runs, on the pipe with the most flow in each part of the screen. */
export function drawArrows(drawing, links, shading, flows) {
  const { pen, network, viewport } = drawing;
  const strongest = new Map();
  for (const link of links) {
    const middle = network.middles[link];
    const hasRoom = network.isPipe(link) && middle.length * viewport.scale >= ARROW_FROM;
    if (!hasRoom || !(Math.abs(flows[link]) > STILL_FLOW)) continue;
    // Squares are counted from the network's own origin, so that panning keeps the same arrows.
    const square = [middle.x, middle.y].map((value) => Math.floor((value * viewport.scale) / ARROW_SPACING)).join();
    const rival = strongest.get(square);
    if (rival === undefined || Math.abs(flows[link]) > Math.abs(flows[rival])) strongest.set(square, link);
  }
  for (const link of strongest.values()) {
    const middle = network.middles[link];
    const { x, y } = viewport.toScreen(middle);
    const reach = (2.6 + 0.75 * pipeWidth(drawing, link)) * Math.sign(flows[link]);
    const [right, down] = [reach * Math.cos(middle.angle), -reach * Math.sin(middle.angle)];
    pen.fillStyle = shading.colours[shading.ofLink[link]] ?? COLOURS.faint;
    pen.beginPath();
    pen.moveTo(x + 1.2 * right, y + 1.2 * down);
    pen.lineTo(x - 0.8 * right - 0.9 * down, y - 0.8 * down + 0.9 * right);
    pen.lineTo(x - 0.8 * right + 0.9 * down, y - 0.8 * down - 0.9 * right);
    pen.fill();
  }
}

/** Left out while they would only blot out the pipes. */
export function drawJunctions(drawing, shading) {
  const { pen, network, viewport } = drawing;
  if (spacingOf(drawing) < JUNCTIONS_FROM) return;
  const radius = clamp(spacingOf(drawing) / 8, 2, 4.5);
  pen.strokeStyle = COLOURS.paper;
  pen.lineWidth = 1;
  for (let node = 0; node < network.x.length; node++) {
    const point = viewport.toScreen({ x: network.x[node], y: network.y[node] });
    if (!viewport.holds(point)) continue;
    pen.fillStyle = shading.colours[shading.ofNode?.[node]] ?? COLOURS.faint;
    pen.beginPath();
    pen.arc(point.x, point.y, radius, 0, 2 * Math.PI);
    pen.fill();
    if (radius > 3) pen.stroke();
  }
}
