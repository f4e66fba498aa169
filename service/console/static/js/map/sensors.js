// A sensor's reading against the model, as the map and the tables word it.

import { chlorine, flow, isKnown, pressure, station, withSign } from "../format.js";
import { t } from "../language.js";

// `tolerance` is a difference that no engineer would act on, in the reading's own unit.
const KINDS = {
  pressure: {
    letter: "P",
    name: t("Pressure sensor"),
    text: (value) => pressure(value, station.pressureUnit, 1),
    tolerance: () => 0.5,
  },
  flow: {
    letter: "F",
    name: t("Flow meter"),
    text: (value) => flow(value),
    tolerance: (value) => 0.001 + 0.1 * Math.abs(value),
  },
  chlorine: { letter: "Cl", name: t("Chlorine analyser"), text: chlorine, tolerance: () => 0.1 },
};
const DEVIATIONS_ALLOWED = 3;
const SENSOR_DOUBTS = {
  ok: null,
  silent: null,
  failed: t("faulty, so not used"),
  shifted: t("zero has shifted"),
  suspect: t("disagrees with the others"),
};

// A reading is the API's, in which `modelled` includes the sensor's offset.
const differenceOf = ({ measured, modelled }) => (isKnown(measured) && isKnown(modelled) ? measured - modelled : null);

function differenceText(reading) {
  const difference = differenceOf(reading);
  return difference === null ? null : withSign(KINDS[reading.kind].text(difference));
}

/** In words, what is wrong with a reading, or null. */
export function troubleOf(reading) {
  if (SENSOR_DOUBTS[reading.state]) return SENSOR_DOUBTS[reading.state];
  const tolerance = KINDS[reading.kind].tolerance(reading.measured);
  const allowed = Math.max(tolerance, DEVIATIONS_ALLOWED * (reading.deviation ?? 0));
  const isFarOff = Math.abs(differenceOf(reading) ?? 0) > allowed;
  return isFarOff ? t("{difference} off the model now", { difference: differenceText(reading) }) : null;
}

function sensorOf(reading, network) {
  const { letter, name, text } = KINDS[reading.kind];
  return {
    ...reading,
    element: reading.kind === "flow" ? network.link(reading.id) : network.node(reading.id),
    letter,
    name,
    format: text,
    text: differenceText(reading),
    isSilent: !isKnown(reading.measured),
    doubt: SENSOR_DOUBTS[reading.state],
    priority: troubleOf(reading) ? "medium" : null,
  };
}

export const sensorsOf = (network, values) =>
  values.readings.map((reading) => sensorOf(reading, network)).filter(({ element }) => element);

export const sensorKind = (kind) => KINDS[kind];
