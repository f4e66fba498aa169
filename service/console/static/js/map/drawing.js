// Draws a scene, from the bottom layer to the top. A scene is:
//
//   shading      { colours, ofLink, ofNode }: an index into the colours for each, or -1 for no value
//   flows        by link
//   closed       a Set of links
//   areas        { names, colours, ofNode }, or null
//   highlights   [{ links, colour, width }]: a glow under some pipes, `width` px wider than they are
//   beyond       [{ element, priority }]: outside a limit
//   sensors      [{ element, letter, text, priority, isSilent }]
//   markers      [{ element, symbol, text, priority, isBoxed, isClosed }]: end points, leaks, the worst value
//   selected     an element, or null

import { COLOURS } from "../colours.js";
import { t } from "../language.js";
import { Labels } from "./labels.js";
import { linkAt, nodeAt } from "./network.js";
import {
  drawAreas,
  drawArrows,
  drawJunctions,
  drawPipes,
  groupBy,
  pipeWidth,
  spacingOf,
  strokeLinks,
  visibleLinks,
} from "./pipe-layers.js";
import { drawSymbol } from "./symbols.js";

const CONTROL_VALVES = new Set(["prv", "psv", "fcv"]);
const MOST_PLAIN_VALVES = 30; // on the screen; a model from a GIS has hundreds, which wait for a nearer view
const MOST_NAMED = 14; // sources, tanks, pumps and control valves on the screen
const MOST_SENSOR_LABELS = 16;
const FULL_SIZE_UP_TO = 40; // symbols on the screen
const IDS_FROM = 70; // px of typical pipe
const BUBBLE_DISTANCES = [19, 34]; // px from a sensor's place to its bubble; the farther where it is crowded
const BUBBLE_ANGLES = [-0.25, -0.75, 0.25, 0.75, -0.5, 0.5, 0, 1].map((turn) => turn * Math.PI);
const BEYOND_SPACING = 11; // px; at most one sign in a square of this side
const SAME_SITE = 12; // px
const SIDE_BY_SIDE = 18; // px
const MOST_SIDE_BY_SIDE = 4;
const CROWDED_SPACING = 3; // px of typical pipe, under which symbols are small and have no names
const NARROW = 480; // px
const RANKS = { boxed: 0, abnormal: 1, marker: 2, device: 3, sensor: 4, area: 5, id: 6 };

/** Returns the symbols that can be clicked, each `{ element, x, y, radius }`. */
export function drawScene(pen, network, viewport, scene) {
  const drawing = { pen, network, viewport, labels: new Labels(viewport), targets: [] };
  const links = visibleLinks(network, viewport);
  if (scene.areas) drawAreas(drawing, links, scene.areas);
  for (const highlight of scene.highlights) drawHighlight(drawing, highlight);
  if (scene.selected?.type === "link")
    drawHighlight(drawing, { links: [scene.selected.index], colour: COLOURS.ink, width: 4 });
  drawPipes(drawing, links, scene.shading, scene.closed);
  drawArrows(drawing, links, scene.shading, scene.flows);
  drawJunctions(drawing, scene.shading);
  drawBeyond(drawing, scene.beyond);
  drawDevices(drawing, links, scene.closed);
  const selected = screenPlaceOf(drawing, scene.selected);
  if (selected) drawSymbol(pen, "selection", selected);
  for (const marker of scene.markers) drawMarker(drawing, marker);
  drawSensors(drawing, scene.sensors);
  if (scene.areas) nameAreas(drawing, scene.areas);
  if (spacingOf(drawing) >= IDS_FROM) nameJunctions(drawing);
  drawing.labels.draw(pen);
  return drawing.targets;
}

/** The whole network on a phone has no room for names and figures. */
const isSmall = ({ viewport }) => viewport.width < NARROW && viewport.scale < 2 * viewport.whole;

const isSameSite = (one, other) => Math.hypot(one.x - other.x, one.y - other.y) < SAME_SITE;

/** Null for an element that is off the screen, or has no place. */
function screenPlaceOf({ network, viewport }, element) {
  const place = network.placeOf(element);
  const point = place && viewport.toScreen(place);
  return point && viewport.holds(point) ? point : null;
}

function drawHighlight(drawing, { links, colour, width }) {
  const widest = links.reduce((most, link) => Math.max(most, pipeWidth(drawing, link)), 0);
  strokeLinks(drawing, links, { colour, width: Math.min(widest, 6) + width });
}

function drawBeyond(drawing, beyond) {
  const squares = new Set();
  for (const { element, priority } of beyond) {
    const point = screenPlaceOf(drawing, element);
    const square = point && `${Math.floor(point.x / BEYOND_SPACING)},${Math.floor(point.y / BEYOND_SPACING)}`;
    if (!square || squares.has(square)) continue;
    squares.add(square);
    drawSymbol(drawing.pen, "beyond", { ...point, priority, size: spacingOf(drawing) < 12 ? 0.75 : 1 });
  }
}

function linkSymbol(network, link, isClosed) {
  const kind = network.layout.link_kinds[link];
  if (kind === "pump") return "pump";
  if (CONTROL_VALVES.has(kind)) return "controlValve";
  return network.isPipe(link) && !isClosed ? null : "valve";
}

/** Shut pipes, valves, pumps, tanks and sources, in that order. */
function devicesOnScreen(drawing, links, closed) {
  const { network } = drawing;
  const devices = [];
  for (const link of links) {
    const isClosed = closed.has(link);
    const symbol = linkSymbol(network, link, isClosed);
    if (!symbol) continue;
    const heading = -network.middles[link].angle;
    const isUpsideDown = symbol === "controlValve" && Math.cos(heading) < 0;
    devices.push({ element: linkAt(link), symbol, isClosed, angle: isUpsideDown ? heading + Math.PI : heading });
  }
  for (const [node, kind] of network.layout.node_kinds.entries()) {
    if (kind !== "junction") devices.push({ element: nodeAt(node), symbol: kind });
  }
  const placed = devices
    .map((device) => ({ ...device, point: screenPlaceOf(drawing, device.element) }))
    .filter(({ point }) => point);
  const valves = placed.filter(({ symbol }) => symbol === "valve");
  const shut = valves.filter(({ isClosed }) => isClosed);
  const shownValves = [valves, shut].find((some) => some.length <= MOST_PLAIN_VALVES) ?? [];
  return [...shownValves, ...placed.filter(({ symbol }) => symbol !== "valve")];
}

/**
 * The pumps, valves and tank of one site would hide one another. Each such group is set side by side, across the
 * pipe, with one of each kind if they are many, and is named once.
 */
function sideBySide(devices) {
  const groups = [];
  for (const device of devices.toReversed()) {
    const isNear = ([{ point }]) => isSameSite(point, device.point);
    const group = groups.find(isNear);
    if (group) group.push(device);
    else groups.push([device]);
  }
  return groups.flatMap((group) => {
    const isFirstOfKind = (device) => group.find(({ symbol }) => symbol === device.symbol) === device;
    const shown = group.length > MOST_SIDE_BY_SIDE ? group.filter(isFirstOfKind) : group;
    const { angle = Math.PI / 2, point } = group[0];
    return shown.map((device, position) => {
      const across = SIDE_BY_SIDE * (position - (shown.length - 1) / 2);
      const moved = { x: point.x - across * Math.sin(angle), y: point.y + across * Math.cos(angle) };
      return { ...device, point: moved, isNamed: position === 0, others: group.length - 1 };
    });
  });
}

function drawDevices(drawing, links, closed) {
  const { pen, network, labels, targets } = drawing;
  const devices = sideBySide(devicesOnScreen(drawing, links, closed));
  const isCrowded = isSmall(drawing) || devices.length > FULL_SIZE_UP_TO || spacingOf(drawing) < CROWDED_SPACING;
  for (const { element, symbol, isClosed, angle, point } of devices) {
    const size = isCrowded || symbol === "valve" ? 0.75 : 1;
    drawSymbol(pen, symbol, { ...point, angle, size, isClosed });
    labels.reserve(point, 10 * size);
    targets.push({ element, ...point, radius: 11 * size });
  }
  const named = devices.filter(({ symbol, isNamed }) => symbol !== "valve" && isNamed);
  if (isCrowded || named.length > MOST_NAMED) return;
  for (const { element, point, others } of named) {
    const name = others
      ? t("{name} and {others} more", { name: network.idOf(element), others })
      : network.idOf(element);
    labels.add(point, name, { rank: RANKS.device, colour: COLOURS.soft, gap: 13 });
  }
}

function drawMarker(drawing, { element, symbol, text, priority, isBoxed, isClosed }) {
  const point = screenPlaceOf(drawing, element);
  if (!point) return;
  const centre = symbol === "leak" ? { x: point.x, y: point.y + 13 } : point;
  if (symbol) {
    drawSymbol(drawing.pen, symbol, { ...point, priority, isClosed });
    drawing.labels.reserve(centre, 8);
    drawing.targets.push({ element, ...centre, radius: 9 });
  }
  if (text) drawing.labels.add(centre, text, { rank: isBoxed ? RANKS.boxed : RANKS.marker, priority, isBoxed });
}

/** Each bubble stands off from its place on a short line, on the first side that is free. With none, only one in doubt is drawn. */
function drawSensors(drawing, sensors) {
  const { pen, labels, targets } = drawing;
  const placed = sensors
    .map((sensor) => ({ ...sensor, point: screenPlaceOf(drawing, sensor.element) }))
    .filter(({ point }) => point)
    .filter(({ letter, priority }) => priority || letter !== "F" || !isSmall(drawing)); // or they would hide the pumps
  const isCrowded = isSmall(drawing) || placed.length > MOST_SENSOR_LABELS;
  const size = isCrowded ? 0.8 : 1;
  const abnormalFirst = placed.toSorted((one, other) => Boolean(other.priority) - Boolean(one.priority));
  const drawn = [];
  for (const { element, letter, text, priority, isSilent, point } of abnormalFirst) {
    const hasTwin = drawn.some((other) => other.letter === letter && isSameSite(other.point, point));
    if (hasTwin && !priority) continue; // one bubble stands for the meters of a pumping station
    const sideAt = (away, angle) => ({
      x: point.x + size * away * Math.cos(angle),
      y: point.y + size * away * Math.sin(angle),
    });
    const sides = BUBBLE_DISTANCES.flatMap((away) => BUBBLE_ANGLES.map((angle) => sideAt(away, angle)));
    const bubble = sides.find((side) => labels.isFree(side, 5 * size)) ?? (priority && sides[0]);
    if (!bubble) continue;
    drawn.push({ letter, point });
    pen.strokeStyle = COLOURS.ink;
    pen.lineWidth = 1;
    pen.beginPath();
    pen.moveTo(point.x, point.y);
    pen.lineTo(bubble.x, bubble.y);
    pen.stroke();
    drawSymbol(pen, "sensor", { ...bubble, size, letter, priority, isSilent });
    labels.reserve(bubble, 8 * size);
    targets.push({ element, ...bubble, radius: 9 * size });
    if (text && (priority || !isCrowded))
      labels.add(bubble, text, { rank: priority ? RANKS.abnormal : RANKS.sensor, priority, gap: 9 });
  }
}

/** In the middle of what is on the screen of each. */
function nameAreas(drawing, { names, ofNode }) {
  const members = [...ofNode.keys()].filter((node) => ofNode[node] >= 0);
  for (const [area, nodes] of groupBy(members, (node) => ofNode[node])) {
    const points = nodes.map((node) => screenPlaceOf(drawing, nodeAt(node))).filter(Boolean);
    if (!points.length) continue;
    const mean = (axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length;
    const [x, y] = [mean("x"), mean("y")];
    const distance = (point) => Math.hypot(point.x - x, point.y - y);
    const central = points.reduce((nearest, point) => (distance(point) < distance(nearest) ? point : nearest));
    drawing.labels.add(central, names[area], { rank: RANKS.area, gap: 4, isBold: true, colour: COLOURS.soft });
  }
}

function nameJunctions(drawing) {
  drawing.network.layout.node_ids.forEach((id, node) => {
    const point = drawing.network.layout.node_kinds[node] === "junction" && screenPlaceOf(drawing, nodeAt(node));
    if (point) drawing.labels.add(point, id, { rank: RANKS.id, gap: 7, colour: COLOURS.soft });
  });
}
