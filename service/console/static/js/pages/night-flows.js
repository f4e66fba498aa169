// Each district's flow at night, when customers draw least and leakage shows most.

import { chart } from "../charts/chart.js";
import { chartTiles } from "../charts/tiles.js";
import { h } from "../dom.js";
import { DAY, flow, flowDecimals, inUnit, seconds, station, unitName } from "../format.js";
import { t } from "../language.js";

const LEAST_NIGHTS = 7; // across a chart, so that the first few are not drawn as a day's trend
const SERIES = [
  { key: "measured", label: t("Night flow"), style: "points" },
  { key: "usual", label: t("Usual"), style: "reference" },
  { key: "explained", label: t("With known leaks"), style: "computed" },
];

/** By how much the last night was over the usual, in m³/s. */
function excessOf({ nights }) {
  const last = nights.at(-1);
  return last && last.usual_m3_s !== null ? last.flow_m3_s - last.usual_m3_s : 0;
}

function rowOf(night) {
  const unit = station.flowUnit;
  const hasLeaks = night.leak_flow_m3_s > 0 && night.usual_m3_s !== null;
  return {
    x: seconds(night.time),
    measured: inUnit(night.flow_m3_s, unit),
    usual: inUnit(night.usual_m3_s, unit),
    explained: hasLeaks ? inUnit(night.usual_m3_s + night.leak_flow_m3_s, unit) : null,
  };
}

function draw({ nights }, districtChart) {
  const rows = nights.map(rowOf);
  const end = rows.at(-1).x + DAY / 2;
  const span = [Math.min(rows[0].x - DAY / 2, end - LEAST_NIGHTS * DAY), end];
  districtChart.draw(rows, {
    span,
    remark: t("last night {flow}", { flow: flow(nights.at(-1).flow_m3_s) }),
  });
}

export function nightFlows() {
  const decimals = flowDecimals(station.flowUnit);
  const make = ({ district }) =>
    chart({ title: district, series: SERIES, decimals, fromZero: true, height: 130, group: "nights" });
  const empty = t("Night flows appear once a metered district has readings from 02:00 to 05:00.");
  const tiles = chartTiles({ keyOf: ({ district }) => district, make, draw, empty });
  return {
    element: h(
      "section.card.stack",
      h("h2", `${t("Night flow in each district")} (${unitName(station.flowUnit)})`),
      tiles.element,
    ),
    show(districts) {
      tiles.show(districts.filter(({ nights }) => nights.length).sort((one, other) => excessOf(other) - excessOf(one)));
    },
  };
}
