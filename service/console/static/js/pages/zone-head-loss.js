// Head loss against flow: the curve that a zone has learned, its band, and the recent samples.

import { get, segment } from "../api.js";
import { chart } from "../charts/chart.js";
import { h, show } from "../dom.js";
import { HOUR, inUnit, pressureDecimals, seconds, unitName } from "../format.js";
import { t } from "../language.js";
import { choices } from "../widgets.js";

const RECENT = HOUR; // s; such samples stand out from the rest of the day's
const SERIES = [
  { key: "recent", label: t("Last hour"), style: "dots" },
  { key: "older", label: t("Last day"), style: "older" },
  { key: "doubted", label: t("Rejected"), style: "doubted" },
  { key: "learned", label: t("Learned curve"), style: "computed" },
  { key: ["low", "high"], label: t("95% band"), style: "band" },
  { key: "usual", label: t("Last week's curve"), style: "reference" },
];

function rowsOf({ curve, samples }, { flow_unit: flowUnit, pressure_unit: unit }, now) {
  const curveRow = (point) => ({
    x: inUnit(point.flow_m3_s, flowUnit),
    learned: inUnit(point.head_loss_m, unit),
    low: inUnit(point.low_m, unit),
    high: inUnit(point.high_m, unit),
    usual: inUnit(point.usual_m, unit),
  });
  function sampleRow(sample) {
    const age = seconds(now) - seconds(sample.time) <= RECENT ? "recent" : "older";
    return {
      x: inUnit(sample.flow_m3_s, flowUnit),
      [sample.is_believed ? age : "doubted"]: inUnit(sample.head_loss_m, unit),
    };
  }
  return [...curve.map(curveRow), ...samples.map(sampleRow)];
}

export function headLossChart(state, zone) {
  const unit = zone.pressure_unit;
  const xLabel = `${t("Flow")} (${unitName(zone.flow_unit)})`;
  const lossChart = chart({
    title: t("Head loss"),
    series: SERIES,
    decimals: pressureDecimals(unit) + 1,
    fromZero: true,
    xLabel,
    height: 270,
  });
  const picker = h("div");
  let endPoints = [];
  let chosenName = null;
  let governing = null;

  function draw() {
    const chosen = endPoints.find(({ name }) => name === (chosenName ?? governing)) ?? endPoints[0];
    const newTitle = `${t("Head loss to {name}", { name: chosen.name })} (${unit.name})`;
    lossChart.draw(rowsOf(chosen, zone, state.status.time), { newTitle });
    const choose = (name) => {
      chosenName = name;
      draw();
    };
    const options = endPoints.map(({ name }) => [name, name]);
    show(picker, options.length > 1 && choices({ label: t("End point"), options, chosen: chosen.name, choose }));
  }

  return {
    element: h("div", lossChart.element, picker),
    async update(zoneNow) {
      endPoints = (await get(`zones/${segment(zone.name)}/head-loss`)).end_points;
      governing = zoneNow.end_point;
      draw();
    },
  };
}
