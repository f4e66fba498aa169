// The key under the map: its colour scale, and the symbols that are on it.

import { h } from "../dom.js";
import { figure, unitName } from "../format.js";
import { t } from "../language.js";
import { drawSymbol } from "./symbols.js";

const CLASS_WIDTH = 38; // px
const ICON = 26; // px
const ICON_DENSITY = 2;
const icons = new Map();

function icon(symbol, options) {
  const key = JSON.stringify([symbol, options]);
  if (!icons.has(key)) {
    const canvas = h("canvas", { width: ICON * ICON_DENSITY, height: ICON * ICON_DENSITY });
    const centre = (ICON * ICON_DENSITY) / 2;
    const y = { leak: 2, controlValve: 1.2 * centre }[symbol] ?? centre;
    drawSymbol(canvas.getContext("2d"), symbol, { x: centre, y, size: ICON_DENSITY, ...options });
    icons.set(key, canvas.toDataURL());
  }
  return h("img", { src: icons.get(key), alt: "", width: 20, height: 20 });
}

export const keyItem = (symbol, label, options = {}) => h("span", icon(symbol, options), label);

export function colourItem(colour, label) {
  return h(
    "span",
    h(
      "svg",
      { width: 20, height: 10, "aria-hidden": "true" },
      h("rect", { width: 20, height: 10, rx: 5, fill: colour }),
    ),
    label,
  );
}

export function scaleKey(quantity, { steps, colours }) {
  const title = `${quantity.title ?? quantity.label} (${unitName(quantity.unit)})`;
  const texts = steps.map((step) => figure(step));
  const bar = h(
    "svg.scale",
    { width: CLASS_WIDTH * colours.length, height: 24, role: "img", "aria-label": texts.join(", ") || title },
    colours.map((fill, index) => h("rect", { x: index * CLASS_WIDTH, width: CLASS_WIDTH, height: 9, fill })),
    texts.map((text, index) => h("text", { x: (index + 1) * CLASS_WIDTH, y: 22 }, text)),
  );
  return h("span", h("b", title), bar);
}

/** Only what this network has. */
export function symbolKey(network, scene) {
  const { node_kinds: nodeKinds, link_kinds: linkKinds, end_points: endPoints } = network.layout;
  const hasLink = (...kinds) => linkKinds.some((kind) => kinds.includes(kind));
  const hasSensor = (letter) => scene.sensors.some((sensor) => sensor.letter === letter);
  const drop = scene.markers.find(({ symbol }) => symbol === "leak");
  return [
    nodeKinds.includes("reservoir") && keyItem("reservoir", t("source")),
    nodeKinds.includes("tank") && keyItem("tank", t("tank")),
    hasLink("pump") && keyItem("pump", t("pump")),
    hasLink("prv", "psv", "fcv") && keyItem("controlValve", t("control valve")),
    hasLink("tcv", "pbv", "gpv", "pcv") && keyItem("valve", t("valve")),
    [...scene.closed].some((link) => linkKinds[link] !== "pump") && keyItem("valve", t("shut"), { isClosed: true }),
    drop && keyItem("leak", t("leak or draw"), { priority: drop.priority }),
    endPoints.length > 0 && keyItem("endPoint", t("end point")),
    hasSensor("P") && keyItem("sensor", t("pressure sensor"), { letter: "P" }),
    hasSensor("F") && keyItem("sensor", t("flow meter"), { letter: "F" }),
    hasSensor("Cl") && keyItem("sensor", t("chlorine analyser"), { letter: "Cl" }),
    scene.sensors.some((sensor) => sensor.isSilent) &&
      keyItem("sensor", t("no recent reading"), { letter: "", isSilent: true }),
    scene.sensors.some((sensor) => sensor.text) && h("span", t("+/−: measured minus modelled")),
  ];
}
