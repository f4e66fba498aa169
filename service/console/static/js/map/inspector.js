// What the panel beside the map says about the chosen node or link.

import { h } from "../dom.js";
import { figure, flow, isKnown, length, number, percent, pressure, station, withSign } from "../format.js";
import { listOf, t } from "../language.js";
import { button, facts, flagged, table } from "../widgets.js";
import { isSame, linkAt, nodeAt } from "./network.js";
import { isCustomer } from "./quantities.js";

const KINDS = {
  junction: t("Junction"),
  reservoir: t("Source"),
  tank: t("Tank"),
  pipe: t("Pipe"),
  check_valve_pipe: t("Pipe with a check valve"),
  pump: t("Pump"),
  prv: t("Pressure-reducing valve"),
  psv: t("Pressure-sustaining valve"),
  pbv: t("Pressure-breaking valve"),
  fcv: t("Flow-control valve"),
  tcv: t("Throttle valve"),
};

export function kindOf(network, { type, index }) {
  const kinds = type === "node" ? network.layout.node_kinds : network.layout.link_kinds;
  return KINDS[kinds[index]] ?? t("Valve");
}

/** A quantity's value at an element, with its sign where a customer is beyond the limit. */
export function valueCell(quantity, { network, values }, { index }) {
  const value = quantity.valueOf(index);
  const isBeyond = isKnown(value) && quantity.isBeyond?.(value, index) && isCustomer(network, values, index);
  return flagged(isBeyond ? "high" : null, quantity.text(value));
}

export const diameterOf = (network, link) =>
  network.layout.diameter_m[link] && `${figure(1000 * network.layout.diameter_m[link], 3)} mm`;

const metres = (value) => isKnown(value) && `${number(value, 1)} m`;

function nodeFacts(view, element) {
  const {
    network: { layout },
    values,
    quantities,
  } = view;
  const node = element.index;
  const kind = layout.node_kinds[node];
  const [elevation, atNode] = [layout.elevation_m[node], values.pressure_m[node]];
  const isJunction = kind === "junction";
  const pressureText = isKnown(atNode)
    ? [
        valueCell(quantities.pressure, view, element),
        " ",
        quantities.doubt && h("small", quantities.doubt.text(quantities.doubt.valueOf(node))),
      ]
    : flagged("high", t("cut off"));
  const demand = values.demand_m3_s[node];
  const endPoints = layout.end_points.filter((end) => end.node === layout.node_ids[node]);
  const qualities = Object.values(quantities).filter(({ isQuality }) => isQuality);
  return [
    isJunction && [t("Pressure"), pressureText],
    kind === "tank" && [t("Level"), metres(atNode)],
    kind !== "reservoir" && [t("Head"), isKnown(atNode) && metres(elevation + atNode)],
    kind !== "reservoir" && [t("Elevation"), metres(elevation)],
    isJunction ? [t("Demand"), flow(demand)] : [demand > 0 ? t("Inflow") : t("Outflow"), flow(Math.abs(demand))],
    ...qualities.map((quantity) => [quantity.title ?? quantity.label, valueCell(quantity, view, element)]),
    [t("Zone"), layout.zones[layout.node_zones[node]]],
    [t("District"), layout.districts[layout.district[node]]],
    [t("End point"), listOf(endPoints.map((end) => end.name))],
  ];
}

function linkFacts(view, element, select) {
  const { network, values, quantities } = view;
  const { layout } = network;
  const link = element.index;
  const rate = values.flow_m3_s[link];
  const ends = [layout.start[link], layout.end[link]];
  const [from, to] = rate < 0 ? ends.toReversed() : ends;
  const isClosed = values.closed_links.includes(link);
  const isPump = layout.link_kinds[link] === "pump";
  // A source's pressure is given as zero whatever its level, so its head is not known here.
  const headAt = (node) =>
    layout.node_kinds[node] === "reservoir" ? NaN : layout.elevation_m[node] + (values.pressure_m[node] ?? NaN);
  const loss = headAt(from) - headAt(to);
  const lossText = isKnown(loss) && !isClosed && `${number(Math.abs(loss), 2)} m`;
  const nodeButton = (node) => button(layout.node_ids[node], () => select(nodeAt(node)), { class: "link" });
  return [
    isClosed && [t("State"), isPump ? t("stopped") : t("shut")],
    [t("Flow"), quantities.flow.text(quantities.flow.valueOf(link))],
    [t("Direction"), [nodeButton(from), " → ", nodeButton(to)]],
    !isPump && [t("Velocity"), quantities.velocity.text(quantities.velocity.valueOf(link))],
    [isPump ? t("Head gain") : t("Head loss"), lossText],
    [t("Diameter"), diameterOf(network, link)],
    [t("Length"), layout.length_m[link] && length(layout.length_m[link])],
  ];
}

function sensorFacts(sensor) {
  return [
    h("h3", sensor.name),
    facts([
      [t("Measured"), sensor.isSilent && !sensor.doubt ? t("no recent reading") : sensor.format(sensor.measured)],
      [t("Should read"), sensor.format(sensor.modelled)],
      [t("Its offset"), isKnown(sensor.offset) && withSign(pressure(sensor.offset, station.pressureUnit, 1))],
      [t("Difference"), sensor.text && flagged(sensor.doubt ? null : sensor.priority, sensor.text)],
      [t("State"), sensor.doubt && flagged("medium", sensor.doubt)],
    ]),
  ];
}

export function originsOf(origins) {
  const route = ({ nodes }) =>
    (nodes.length > 4 ? [nodes[0], "…", nodes[nodes.length >> 1], "…"] : nodes.slice(0, -1)).join(" › ");
  const rows = origins.paths.map((path) => [
    percent(path.share),
    `${number(path.time_h, 1)} h`,
    h("small", route(path)),
  ]);
  return [
    h("h3", t("Where its water comes from")),
    h("p", listOf(origins.mean_sources.map((source) => `${source.node} ${percent(source.share)}`))),
    table({ label: t("Path"), headers: [t("Share"), t("Travel"), t("Path")], rows, empty: t("No flow.") }),
  ];
}

/** `view` is `{ network, values, quantities, sensors }`. `select` chooses another element, or none. */
export function inspect(view, element, { select, actions }) {
  const { network } = view;
  const linkButton = (link) => [
    button(network.layout.link_ids[link], () => select(linkAt(link)), { class: "link" }),
    " ",
  ];
  const rows =
    element.type === "node"
      ? [...nodeFacts(view, element), [t("Links"), network.linksAtNode[element.index].map(linkButton)]]
      : linkFacts(view, element, select);
  return [
    h(
      "div.row",
      h("h2", network.idOf(element)),
      h("small", kindOf(network, element)),
      button("×", () => select(null), { class: "push", "aria-label": t("Close") }),
    ),
    facts(rows),
    h("div", actions),
    view.sensors.filter((sensor) => isSame(sensor.element, element)).map(sensorFacts),
  ];
}
