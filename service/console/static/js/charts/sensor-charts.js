// A small trend for each sensor: what it measured, and what the model says that it should read, with the model's band.

import { h, show } from "../dom.js";
import {
  flowDecimals,
  HOUR,
  inUnit,
  isKnown,
  pressureDecimals,
  seconds,
  station,
  unitName,
  withSign,
} from "../format.js";
import { t } from "../language.js";
import { DEVIATIONS_FOR_95 } from "../map/quantities.js";
import { sensorKind, troubleOf } from "../map/sensors.js";
import { button, flagged } from "../widgets.js";
import { chart, withGaps } from "./chart.js";
import { chartTiles } from "./tiles.js";

const GAP = 2.5 * HOUR; // with no row, before the line is broken
const SERIES = [
  { key: "measured", label: t("Measured"), style: "measured" },
  { key: "modelled", label: t("Modelled"), style: "computed" },
  { key: ["low", "high"], label: t("95% band"), style: "band" },
];

const keyOf = ({ kind, id }) => `${kind} ${id}`;

function scaleOf(kind) {
  const { pressureUnit, flowUnit } = station;
  if (kind === "pressure")
    return { unit: pressureUnit, decimals: pressureDecimals(pressureUnit) + 1, leastSpan: 0.5 / pressureUnit.factor };
  if (kind === "flow") return { unit: flowUnit, decimals: flowDecimals(flowUnit) };
  return { unit: { name: "mg/L", factor: 1 }, decimals: 2, leastSpan: 0.1 };
}

function rowOf(reading, unit, showsDifference) {
  const modelled = reading.modelled ?? NaN;
  const base = showsDifference ? modelled : 0;
  const reach = DEVIATIONS_FOR_95 * (reading.deviation ?? NaN);
  return {
    x: seconds(reading.time),
    measured: inUnit((reading.measured ?? NaN) - base, unit),
    modelled: inUnit(modelled - base, unit),
    low: inUnit(modelled - base - reach, unit),
    high: inUnit(modelled - base + reach, unit),
  };
}

/** The snapshots' readings, as `{ kind, id, readings }` for each sensor of these kinds. Those in doubt come first. */
export function sensorSeries(snapshots, kinds) {
  const sensors = new Map();
  for (const { time, readings } of snapshots) {
    for (const reading of readings.filter(({ kind }) => kinds.includes(kind))) {
      if (!sensors.has(keyOf(reading)))
        sensors.set(keyOf(reading), { kind: reading.kind, id: reading.id, readings: [] });
      sensors.get(keyOf(reading)).readings.push({ ...reading, time });
    }
  }
  const isInDoubt = ({ readings }) => Boolean(troubleOf(readings.at(-1)));
  return [...sensors.values()].sort((one, other) => isInDoubt(other) - isInDoubt(one));
}

/** A logger's offset is estimated by the model. For another sensor, the day's mean difference stands in. */
function offsetWords(kind, readings) {
  const worded = (value) => ({ value: withSign(sensorKind(kind).text(value)) });
  const { offset } = readings.at(-1);
  if (isKnown(offset)) return t("offset {value}", worded(offset));
  const compared = readings.filter(({ measured, modelled }) => isKnown(measured) && isKnown(modelled));
  const total = compared.reduce((sum, { measured, modelled }) => sum + measured - modelled, 0);
  return compared.length > 0 && t("mean error {value}", worded(total / compared.length));
}

export function sensorCharts(title, note) {
  const head = h("div.row");
  let showsDifference = false;

  function draw({ kind, id, readings }, sensorChart) {
    const { unit } = scaleOf(kind);
    const trouble = troubleOf(readings.at(-1));
    const remark = trouble ? flagged("medium", trouble) : offsetWords(kind, readings);
    const newTitle = `${id} (${unitName(unit)})`;
    sensorChart.draw(
      withGaps(
        readings.map((reading) => rowOf(reading, unit, showsDifference)),
        GAP,
      ),
      { newTitle, remark },
    );
  }

  const make = ({ kind, id }) => chart({ ...scaleOf(kind), title: id, series: SERIES, height: 130, group: title });
  const tiles = chartTiles({ keyOf, make, draw, empty: t("No readings yet.") });

  function toggleDifference() {
    showsDifference = !showsDifference;
    showHead();
    tiles.redraw();
  }

  function showHead() {
    show(
      head,
      h("h2", title),
      button(t("Difference from the model"), toggleDifference, {
        class: "push",
        "aria-pressed": String(showsDifference),
      }),
    );
  }

  showHead();
  return { element: h("section.card.stack", head, tiles.element, h("p.note", note)), draw: tiles.show };
}
