// A zone's trends, its head-loss curve, and tomorrow's schedule.

import { get, segment } from "../api.js";
import { chart, withGaps } from "../charts/chart.js";
import { h, show } from "../dom.js";
import { DAY, flowDecimals, HOUR, inUnit, pressureDecimals, seconds, unitName } from "../format.js";
import { t } from "../language.js";
import { choices, throttled } from "../widgets.js";
import { learningActions } from "./zone-actions.js";
import { headLossChart } from "./zone-head-loss.js";
import { guardPeriods, loadZoneEvents, markList, marksOf, modePeriods } from "./zone-marks.js";

const SPANS = [
  [HOUR, t("1 h")],
  [6 * HOUR, t("6 h")],
  [DAY, t("1 day")],
  [7 * DAY, t("1 week")],
  [30 * DAY, t("1 month")],
];
const POINTS = 400; // about one to a pixel
const MONTH_POINTS = 750; // so that a month keeps its hours, and with them each day's peak
const LEAST_PRESSURE_SPAN = 4; // m, so that noise does not look like an event
const GAP_STEPS = 2.5; // with no row, before the line is broken
const STORED_MEAN_SPAN = 900; // s; older history has a row this often
const UPDATE_EVERY = 15000; // ms
const UPDATE_DEMO_EVERY = 4000; // ms

const titled = (title, unit) => `${title} (${unitName(unit)})`;

function chartsOf({ name, pressure_unit: pressureUnit, flow_unit: flowUnit }) {
  const ofPressure = { decimals: pressureDecimals(pressureUnit), leastSpan: LEAST_PRESSURE_SPAN / pressureUnit.factor };
  const measured = (key) => ({ key, label: t("Measured"), style: "measured" });
  const setpoint = { key: "setpoint_m", label: t("Setpoint"), style: "computed" };
  const predicted = { key: "predicted_end_pressure_m", label: t("Predicted"), style: "computed" };
  const target = { key: "target_m", label: t("Target"), style: "reference" };
  return {
    end: chart({
      ...ofPressure,
      group: name,
      title: titled(t("End pressure"), pressureUnit),
      series: [measured("end_pressure_m"), predicted, target],
    }),
    outlet: chart({
      ...ofPressure,
      group: name,
      title: titled(t("Outlet pressure"), pressureUnit),
      series: [measured("outlet_pressure_m"), setpoint],
    }),
    flow: chart({
      decimals: flowDecimals(flowUnit),
      fromZero: true,
      group: name,
      title: titled(t("Flow"), flowUnit),
      series: [measured("flow_m3_s")],
    }),
    ahead: chart({
      ...ofPressure,
      title: titled(t("Setpoint for the next 24 hours"), pressureUnit),
      series: [setpoint],
    }),
  };
}

function rowOf(item, zone) {
  const row = { x: seconds(item.time), flow_m3_s: inUnit(item.flow_m3_s, zone.flow_unit) };
  for (const key of Object.keys(item).filter((name) => name.endsWith("_m")))
    row[key] = inUnit(item[key], zone.pressure_unit);
  return row;
}

/** `leaksInZone` gives the zone's leaks, closed ones too. */
export function zoneTrends(state, zone, leaksInZone) {
  const path = `zones/${segment(zone.name)}`;
  const charts = chartsOf(zone);
  const headLoss = headLossChart(state, zone);
  const [buttons, scheduleNote, marked] = [h("div.row"), h("p.note"), h("div")];
  let span = DAY;

  function chooseSpan(chosen) {
    span = chosen;
    showButtons();
    update(true);
  }

  function showButtons() {
    const spans = choices({ label: t("Time span"), options: SPANS, chosen: span, choose: chooseSpan });
    show(buttons, h("h2", t("Trends of {zone}", { zone: zone.name })), spans, learningActions(zone));
  }

  function drawTrends(trend, happened, zoneNow) {
    const [start, end] = [seconds(trend.start), seconds(trend.end)];
    const step = Math.max(trend.step_s, state.status.cycle_s, span > DAY ? STORED_MEAN_SPAN : 0);
    const rows = withGaps(
      trend.items.map((item) => rowOf(item, zone)),
      GAP_STEPS * step,
    );
    const marks = marksOf(happened.events, start);
    const periods = [...modePeriods(trend), ...guardPeriods(happened.events, Boolean(zoneNow.guard), end)];
    for (const each of [charts.end, charts.outlet, charts.flow])
      each.draw(rows, { span: [start, end], marks, periods });
    show(marked, markList(marks, happened, start));
  }

  const update = throttled(state.status.clock_speed > 1 ? UPDATE_DEMO_EVERY : UPDATE_EVERY, async () => {
    const points = span > 7 * DAY ? MONTH_POINTS : POINTS;
    const zoneNow = state.zones.find(({ name }) => name === zone.name) ?? zone;
    const [trend, happened, schedule] = await Promise.all([
      get(`${path}/history?span_s=${span}&points=${points}`),
      loadZoneEvents(zone.name, leaksInZone()),
      get(`${path}/schedule`),
      headLoss.update(zoneNow),
    ]);
    drawTrends(trend, happened, zoneNow);
    charts.ahead.element.hidden = !schedule.items.length;
    charts.ahead.draw(schedule.items.map((item) => rowOf(item, zone)));
    show(
      scheduleNote,
      !schedule.items.length && t("The setpoints for the next 24 hours appear after one day of flow readings."),
    );
  });

  showButtons();
  const figures = [
    charts.end.element,
    charts.outlet.element,
    charts.flow.element,
    h("div", charts.ahead.element, scheduleNote),
    headLoss.element,
    marked,
  ];
  return { name: zone.name, element: h("section.card.stack", buttons, h("div.columns", figures)), update };
}
