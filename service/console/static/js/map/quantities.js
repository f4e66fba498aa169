// What the map can be coloured by. The worst values are the darkest, and those beyond a limit get a sign as well.

import { chlorine, flow, isKnown, number, pressure, station, tthm, withUnit } from "../format.js";
import { t } from "../language.js";
import { UNDER_TARGET, WELL_UNDER_TARGET } from "../summary.js";
import { linkAt, nodeAt } from "./network.js";

// From the best to the worst. They darken steadily, so they keep their order with any colour vision, and on paper.
const SHADES = ["#a3c2dc", "#7fa6d0", "#7884c0", "#8063ae", "#7d358f", "#4a0a55"];
const OUTLIER_SHARE = 0.02; // at each end, left out of the scale
export const DEVIATIONS_FOR_95 = 1.96;
const PLAIN_UNIT = { factor: 1 };

/** In m/s, or null for a pump. */
function velocityOf(network, values, link) {
  const diameter = network.layout.diameter_m[link];
  const rate = values.flow_m3_s[link];
  return diameter && isKnown(rate) ? Math.abs(rate) / ((Math.PI * diameter ** 2) / 4) : null;
}

/** One that draws nothing just now still counts: that may be for want of pressure. */
export const isCustomer = ({ layout }, values, node) =>
  layout.node_kinds[node] === "junction" && (layout.is_customer[node] || values.demand_m3_s[node] > 0);

/** A customer should have its own zone's lowest target. Outside the zones, the alarm's limit holds. */
function pressureLimits(zones, network) {
  const lowestTarget = (some) => Math.min(...some.flatMap((zone) => zone.end_points.map((end) => end.target_m)));
  const elsewhere = zones.length ? lowestTarget(zones) - WELL_UNDER_TARGET : 0;
  const byZone = network.layout.zones.map(
    (name) => lowestTarget(zones.filter((zone) => zone.name === name)) - UNDER_TARGET,
  );
  return (node) => byZone[network.layout.node_zones[node]] ?? elsewhere;
}

/**
 * By key: `{ label, type, valueOf, text, unit, worstLabel }`, with `isLowWorst`, `isSkewed`, `isBeyond` and `limitText`
 * where they apply. A quantity that the model does not have is left out.
 */
export function quantitiesOf(state, network, values) {
  const limits = state.quality?.limits;
  const lowestPressure = pressureLimits(state.zones, network);
  const isTthmFitted = state.quality?.tthm.fitted;
  const quantities = {
    pressure: {
      label: t("Pressure"),
      type: "node",
      valueOf: (node) => values.pressure_m[node],
      text: (value) => pressure(value),
      unit: station.pressureUnit,
      isLowWorst: true,
      isBeyond: (value, node) => value < lowestPressure(node),
      limitText: state.zones.length ? t("below target") : t("no pressure"),
    },
    doubt: values.pressure_deviation_m && {
      label: t("Uncertainty"),
      title: t("Uncertainty of the pressure, 95%"),
      type: "node",
      valueOf: (node) =>
        isKnown(values.pressure_deviation_m[node]) ? DEVIATIONS_FOR_95 * values.pressure_deviation_m[node] : null,
      text: (value) =>
        isKnown(value) ? `± ${pressure(value, station.pressureUnit, value < 1 ? 1 : 0)}` : pressure(null),
      unit: station.pressureUnit,
    },
    flow: {
      label: t("Flow"),
      type: "link",
      valueOf: (link) => (isKnown(values.flow_m3_s[link]) ? Math.abs(values.flow_m3_s[link]) : null),
      text: (value) => flow(value),
      unit: station.flowUnit,
      isSkewed: true,
    },
    velocity: {
      label: t("Velocity"),
      type: "link",
      valueOf: (link) => velocityOf(network, values, link),
      text: (value) => withUnit(number(value, 2), "m/s"),
      unit: { ...PLAIN_UNIT, name: "m/s" },
    },
    age: values.age_h && {
      label: t("Water age"),
      type: "node",
      valueOf: (node) => values.age_h[node],
      text: (value) => withUnit(number(value, 1), "h"),
      unit: { ...PLAIN_UNIT, name: "h" },
      isQuality: true,
    },
    chlorine: values.chlorine_mg_l?.some(isKnown) && {
      label: t("Chlorine"),
      type: "node",
      valueOf: (node) => values.chlorine_mg_l[node],
      text: chlorine,
      unit: { ...PLAIN_UNIT, name: "mg/L" },
      isLowWorst: true,
      isBeyond: (value) => value < limits?.minimum_chlorine_mg_l,
      limitText: limits && `< ${chlorine(limits.minimum_chlorine_mg_l)}`,
      isQuality: true,
    },
    tthm: values.tthm_ug_l?.some(isKnown) && {
      label: "TTHM",
      title: isTthmFitted ? "TTHM" : t("TTHM (not fitted)"),
      type: "node",
      valueOf: (node) => values.tthm_ug_l[node],
      text: tthm,
      unit: { ...PLAIN_UNIT, name: "µg/L" },
      isBeyond: (value) => value > limits?.maximum_tthm_ug_l,
      limitText: limits && `> ${tthm(limits.maximum_tthm_ug_l)}`,
      isQuality: true,
    },
  };
  return Object.fromEntries(Object.entries(quantities).filter(([, quantity]) => quantity));
}

/** The customers, or the pipes, that have a value: `{ element, value }`, the worst first. */
export function ranked(quantity, network, values) {
  const isOfNodes = quantity.type === "node";
  const ids = isOfNodes ? network.layout.node_ids : network.layout.link_ids;
  const counts = (index) => (isOfNodes ? isCustomer(network, values, index) : network.isPipe(index));
  const items = [];
  for (let index = 0; index < ids.length; index++) {
    const value = counts(index) ? quantity.valueOf(index) : null;
    if (isKnown(value)) items.push({ element: (isOfNodes ? nodeAt : linkAt)(index), value });
  }
  const order = quantity.isLowWorst ? 1 : -1;
  return items.sort((one, other) => order * (one.value - other.value));
}

/** Round steps of 1, 2 or 5 that part this range into at most as many classes as there are shades. */
function evenSteps(low, high) {
  if (!(high > low)) return [];
  const decade = 10 ** Math.floor(Math.log10((high - low) / SHADES.length));
  const stepsOf = (size) => {
    const first = Math.floor(low / size) + 1;
    return Array.from({ length: Math.ceil(high / size) - first }, (_, count) => (first + count) * size);
  };
  return [1, 2, 2.5, 5, 10, 20].map((size) => stepsOf(size * decade)).find((steps) => steps.length < SHADES.length);
}

/** 1, 3, 10, 30 and so on, up to `high`. */
function widerSteps(high) {
  if (!(high > 0)) return [];
  const top = Math.floor(2 * Math.log10(high));
  const halfDecade = (count) => (count % 2 ? 3 : 1) * 10 ** Math.floor(count / 2);
  return Array.from({ length: SHADES.length - 1 }, (_, count) => halfDecade(top - SHADES.length + 2 + count));
}

/** `{ steps, colours }`: the class boundaries in the quantity's unit, rising, and a colour for each class. */
export function scaleOf(quantity, ranking) {
  const atShare = (share) => ranking[Math.floor(share * ranking.length)]?.value / quantity.unit.factor;
  const ends = [atShare(OUTLIER_SHARE), atShare(1 - OUTLIER_SHARE)];
  const steps = quantity.isSkewed ? widerSteps(Math.max(...ends)) : evenSteps(Math.min(...ends), Math.max(...ends));
  const spread = (_, index) => SHADES[Math.round((index * (SHADES.length - 1)) / (steps.length || 1))];
  const worstLast = Array.from({ length: steps.length + 1 }, spread);
  return { steps, colours: quantity.isLowWorst ? worstLast.toReversed() : worstLast };
}

/** For the scene. A pipe is shaded by the mean of its ends. A source's or a tank's level is left out. */
export function shadingOf(quantity, scale, network) {
  const { node_kinds: kinds, start, end } = network.layout;
  function shadeOf(value) {
    if (!isKnown(value)) return -1;
    const above = scale.steps.filter((step) => value / quantity.unit.factor >= step).length;
    return quantity.isLowWorst ? scale.steps.length - above : above;
  }
  const colours = quantity.isLowWorst ? scale.colours.toReversed() : scale.colours;
  if (quantity.type === "link") return { colours, ofLink: start.map((_, link) => shadeOf(quantity.valueOf(link))) };
  const atNodes = kinds.map((kind, node) => (kind === "junction" ? quantity.valueOf(node) : null));
  const mean = (one, other) => ((one ?? other ?? NaN) + (other ?? one ?? NaN)) / 2;
  return {
    colours,
    ofNode: atNodes.map(shadeOf),
    ofLink: start.map((from, link) => shadeOf(mean(atNodes[from], atNodes[end[link]]))),
  };
}

/** Every pipe alike, as the ground for something else. */
export const plainShading = (network) => ({
  colours: ["#9fb0c0"],
  ofLink: network.layout.start.map(() => 0),
  ofNode: network.layout.x.map(() => 0),
});
