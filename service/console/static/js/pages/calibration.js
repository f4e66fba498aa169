// How well the model fits the sensors, what is known of its parameters, and the history of its calibrations.

import { get, hasRun, send } from "../api.js";
import { chart, columnsOf } from "../charts.js";
import { change } from "../dialogs.js";
import { h, show } from "../dom.js";
import { figure, flow, inUnit, moment, number, pressure, pressureDecimals } from "../format.js";
import { t, term } from "../language.js";
import { bigFigure, freshness, noModel, notice, signed, table, throttled } from "../widgets.js";

function verdict({ held, last_trial: trial, state }) {
  if (held) return notice("low", t("Rolled back by an operator. Nothing is adopted until it is released."));
  if (!trial) return h("p", state.startsWith("Waiting") ? t("Waiting for enough readings.") : state);
  return h("p", trial.adopted ? t("The last fit predicted held-back readings better, and was adopted.") : t("The last fit predicted held-back readings no better, so the model stays as it was."));
}

function parameterRow(parameter) {
  const doubt = parameter.at_bound ? t("at its bound") : !parameter.determined && t("not determined");
  const interval = `${figure(parameter.low, 3)} – ${figure(parameter.high, 3)}`;
  const values = [parameter.in_file, parameter.in_use, parameter.estimate].map((value) => figure(value));
  return [`${term(parameter.unknown)} ${parameter.name}`, ...values, interval, doubt && h("span.badge", doubt)];
}

function sensorRow(sensor, zone) {
  const text = (value) => (sensor.unit === "m" ? pressure(value, zone.pressure_unit, 1) : flow(value, zone.flow_unit));
  const name = sensor.suspect ? h("span.medium", signed("medium", `${sensor.id} (${t("suspect")})`)) : sensor.id;
  return [name, ...[sensor.measured, sensor.measured - sensor.bias_after, sensor.rms_before, sensor.rms_after].map(text)];
}

function history(status, calibration, items) {
  const rollBack = (id, title) => change(status, title, h("p", t("Nothing newer is adopted until it is released.")), () => send("POST", "calibration/rollback", { id }));
  const release = () => change(status, t("Let better calibrations be adopted again?"), null, () => send("POST", "calibration/release"));
  const rows = items.map(({ id, time, trial }) => [
    id, moment(time), `${number(100 * (1 - trial.error_of_candidate / trial.error_in_use), 0)}%`,
    id === calibration.in_use ? t("in use") : h("button", { onclick: () => rollBack(id, t("Roll back to calibration {id}?", { id })) }, t("Roll back")),
  ]);
  return [
    h("div.row", h("h2", t("History")),
      h("button.push", { onclick: () => rollBack(null, t("Go back to the file's own values?")) }, t("Use the file's values")),
      calibration.held && h("button", { onclick: release }, t("Release"))),
    table(["#", t("Adopted"), t("Error cut by"), ""], rows),
  ];
}

export function calibrationPage(state) {
  const zone = state.zones[0], unit = zone.pressure_unit, element = h("div");
  const [top, parameters, sensors, past] = Array.from({ length: 4 }, () => h("section.card"));
  const series = [[t("Modelled"), "dots"], ["1:1", "reference"]];
  const plot = chart(`${t("Modelled against measured pressure")} (${unit.name})`, series, { decimals: pressureDecimals(unit), xLabel: t("Measured") });
  const body = h("div.stack", h("div.columns", top, h("section.card", plot.element)), parameters, sensors, past);

  const update = throttled(5000, async () => {
    if (!hasRun(state.status, "calibration")) return show(element, noModel(state.status));
    const [calibration, { items }] = await Promise.all([get("calibration"), get("calibration/history?limit=8")]);
    if (!body.parentNode) element.replaceChildren(body);
    show(top, h("h2", t("Calibration")), verdict(calibration),
      h("div.figures",
        bigFigure(t("Error of the file"), pressure(calibration.pressure_error_before_m, unit, 1)),
        bigFigure(t("Error as calibrated"), pressure(calibration.pressure_error_m, unit, 1))),
      calibration.next_logger && h("p", t("One more pressure logger would help most at {node}.", calibration.next_logger)),
      freshness(calibration));
    const inMetres = calibration.sensors.filter((sensor) => sensor.unit === "m");
    plot.draw(columnsOf(inMetres.map(({ measured, bias_after: bias }) => [measured, measured - bias, measured].map((value) => inUnit(value, unit))), 3));
    show(parameters, h("h2", t("Parameters")), table(["", t("In the file"), t("In use"), t("Estimate"), t("95% interval"), ""], calibration.parameters.map(parameterRow)));
    show(sensors, h("h2", t("Sensors")), table(["", t("Measured"), t("Modelled"), t("Error of the file"), t("Error as calibrated")], calibration.sensors.map((sensor) => sensorRow(sensor, zone))));
    return show(past, history(state.status, calibration, items));
  });
  return { element, update };
}
