// How well the model fits the sensors, what is known of its parameters, and the history of its calibrations.

import { get, hasRun, send } from "../api.js";
import { intervalCell, intervalScale } from "../charts/intervals.js";
import { sensorCharts, sensorSeries } from "../charts/sensor-charts.js";
import { change } from "../dialogs.js";
import { h, show } from "../dom.js";
import {
  figure,
  flow,
  isKnown,
  moment,
  percent,
  pressure,
  station,
  UNKNOWN,
  withoutUnit,
  withSign,
} from "../format.js";
import { t, term } from "../language.js";
import { DEVIATIONS_FOR_95 } from "../map/quantities.js";
import { sensorKind, troubleOf } from "../map/sensors.js";
import { bigFigure, button, flagged, freshness, modelPage, notice, table, throttled, unseen } from "../widgets.js";

const UPDATE_EVERY = 5000; // ms
const HISTORY_SHOWN = 8;
const PARAMETER_DIGITS = { head: 5 }; // a head is counted from sea level, and the others need only three
const STATES = {
  off: t("Calibration is switched off."),
  waiting: t("Waiting for enough readings."),
  adopted: t("The latest calibration was adopted: it was better at predicting the readings kept aside to test it."),
  not_adopted: t(
    "The latest calibration was not adopted: it was no better at predicting the readings kept aside to test it.",
  ),
  held: t("Rolled back by an operator. No new calibration is adopted until Release is pressed."),
  released: t("The next calibration that predicts better will be adopted."),
};

const fineText = (metres) => pressure(metres, station.pressureUnit, 1);

function stateWords({ held, state_code: code, state }) {
  if (held) return notice("low", STATES.held);
  return h("p", STATES[code] ?? state);
}

function fitSummary(calibration) {
  return [
    h("h2", t("Calibration")),
    stateWords(calibration),
    h(
      "div.figures",
      bigFigure({ label: t("Error before calibration"), value: fineText(calibration.pressure_error_before_m) }),
      bigFigure({ label: t("Error after calibration"), value: fineText(calibration.pressure_error_m) }),
    ),
    calibration.next_logger &&
      h("p", t("One more pressure logger would help most at {node}.", calibration.next_logger)),
    freshness(calibration),
  ];
}

/** A name, with anything that is doubtful about it. On a phone, a last column would be out of sight. */
const nameCell = (name, remark) => h("div.pair", name, remark);

function parameterTable(parameters) {
  function row(parameter) {
    const { unknown, name, low, estimate, high, in_file: reference } = parameter;
    const alike = parameters.filter((other) => other.unknown === unknown);
    const place = intervalScale(alike.flatMap((other) => [other.low, other.high, other.in_file]));
    const doubt = parameter.at_bound ? t("at its bound") : !parameter.determined && t("not determined");
    const digits = PARAMETER_DIGITS[unknown] ?? 3;
    const interval = `${figure(low, digits)} – ${figure(high, digits)}`;
    return [
      nameCell(`${term(unknown)} ${name}`, doubt && h("small", doubt)),
      ...[reference, parameter.in_use, estimate].map((value) => figure(value, digits)),
      intervalCell(place, { low, estimate, high, reference, isDoubtful: Boolean(doubt), label: interval }),
    ];
  }
  const headers = [t("Parameter"), t("In the file"), t("In use"), t("Estimate"), t("95% interval")];
  return [
    h("h2", t("Parameters")),
    table({ label: t("Parameters"), headers, rows: parameters.map(row) }),
    h("p.note", t("● is the estimate, and | the value in the file.")),
  ];
}

/** `readings` are the sensors as they are now, and `fitted` their errors in the last calibration. */
function sensorTable(readings, fitted) {
  const place = intervalScale([0, ...readings.flatMap((reading) => [reading.offset_low, reading.offset_high])]);
  function row(reading) {
    const { id, kind, state, offset, offset_low: low, offset_high: high } = reading;
    const { text } = sensorKind(kind);
    const errors = fitted.find((each) => each.id === id && (each.unit === "m") === (kind === "pressure"));
    const label = isKnown(offset) && `${withSign(withoutUnit(text(offset)))} ± ${text((high - low) / 2)}`;
    const trouble = troubleOf(reading);
    const silence = state === "silent" && h("small", t("no recent reading"));
    return [
      nameCell(h("span.id", id), trouble ? flagged("medium", trouble) : silence),
      errors ? `${withoutUnit(text(errors.rms_before))} → ${text(errors.rms_after)}` : UNKNOWN,
      label && intervalCell(place, { low, estimate: offset, high, reference: 0, label }),
    ];
  }
  const headers = [t("Sensor"), t("Error before → after calibration"), t("Offset (95%)")];
  return [
    h("h2", t("Sensors")),
    table({ label: t("Sensors"), headers, rows: readings.map(row) }),
    h("p.note", t("● is the offset, and | zero.")),
  ];
}

function districtTable(districts) {
  const row = (district) => [
    h("span.name", district.name),
    h(
      "div.pair",
      flow(district.demand_m3_s),
      h("small", `± ${flow(DEVIATIONS_FOR_95 * district.demand_deviation_m3_s)}`),
    ),
    flow(district.file_demand_m3_s),
    h("span.name", district.is_metered ? t("meters") : t("the file and the loggers")),
  ];
  const headers = [t("District"), t("Demand now (95%)"), t("In the file"), t("Known from")];
  return [h("h2", t("Districts")), table({ label: t("Districts"), headers, rows: districts.map(row) })];
}

function history(calibration, adoptions) {
  function rollBack(id, title) {
    const content = h("p", t("No new calibration will be adopted until Release is pressed."));
    change({ title, content, act: () => send("POST", "calibration/rollback", { id }) });
  }
  function release() {
    change({
      title: t("Let better calibrations be adopted again?"),
      act: () => send("POST", "calibration/release"),
    });
  }
  const row = ({ id, time, trial }) => [
    id,
    moment(time),
    percent(1 - trial.error_of_candidate / trial.error_in_use),
    id === calibration.in_use
      ? t("in use")
      : button(t("Roll back"), () => rollBack(id, t("Roll back to calibration {id}?", { id }))),
  ];
  return [
    h(
      "div.row",
      h("h2", t("History")),
      button(t("Use the file's values"), () => rollBack(null, t("Go back to the file's own values?")), {
        class: "push",
      }),
      calibration.held && button(t("Release"), release),
    ),
    table({
      label: t("History"),
      headers: ["#", t("Adopted"), t("Error cut by"), unseen(t("Action"))],
      rows: adoptions.map(row),
    }),
  ];
}

export function calibrationPage(state) {
  const [fit, past, parameters, sensors, districts] = Array.from({ length: 5 }, () => h("section.card"));
  const trends = sensorCharts(
    t("Each sensor over the last day"),
    t(
      "“Modelled” is what a sensor should read, going by the model and the other sensors. It includes the sensor's offset.",
    ),
  );
  const page = modelPage(h("div.columns", fit, past), trends.element, sensors, parameters, districts);

  const update = throttled(UPDATE_EVERY, async () => {
    if (!hasRun(state.status, "calibration")) return page.showNoResults(state.status);
    const paths = [
      "calibration",
      `calibration/history?limit=${HISTORY_SHOWN}`,
      "network/map/snapshots",
      "network/sensors",
      "network/districts",
    ];
    const [calibration, adoptions, snapshots, readings, demands] = await Promise.all(paths.map(get));
    page.showResults();
    show(fit, fitSummary(calibration));
    show(past, history(calibration, adoptions.items));
    show(parameters, parameterTable(calibration.parameters));
    show(sensors, sensorTable(readings.items, calibration.sensors));
    show(districts, districtTable(demands.items));
    return trends.draw(
      sensorSeries(
        [...snapshots.items, { time: readings.computed_at, readings: readings.items }],
        ["pressure", "flow"],
      ),
    );
  });
  return { element: page.element, update };
}
