// Each zone: its mode, its pressures, and why the setpoint is what it is.

import { h, show } from "../dom.js";
import { duration, figure, flow, moment, number, pressure } from "../format.js";
import { alarmWords, t, term } from "../language.js";
import { shortage } from "../summary.js";
import { bigFigure, choices, notice, signed, table } from "../widgets.js";
import { zoneActions } from "./zone-actions.js";
import { zoneTrends } from "./zone-trends.js";

const LIMITS = {
  minimum: t("held up by the minimum"),
  maximum: t("held down by the maximum"),
  inlet: t("held down by the inlet pressure"),
  pumps: t("held down by what the pumps can give"),
  max_rise: t("rising as fast as allowed"),
  max_fall: t("falling as fast as allowed"),
};
const INSTEAD = { manual: t("Manual mode holds its own setpoint instead."), fallback: t("The fallback is held instead.") };

function sum(zone) {
  const parts = zone.breakdown, unit = zone.pressure_unit;
  if (!parts) return null;
  const terms = [[t("elevation"), parts.elevation_m], [t("friction"), parts.friction_m], [t("margin"), parts.margin_m]];
  if (Math.abs(parts.valve_trim_m) >= 0.05) terms.push([t("valve trim"), parts.valve_trim_m]);
  return h("div.sum",
    h("span", `${t("target")} `, h("b", pressure(parts.target_m, unit))),
    terms.map(([label, value]) => h("span", `${value <= -0.05 ? "−" : "+"} ${label} `, h("b", pressure(Math.abs(value), unit)))),
    h("span", "= ", h("b", pressure(parts.total_m, unit))),
    INSTEAD[zone.mode] && h("b", INSTEAD[zone.mode]),
    zone.limit && h("b", `(${LIMITS[zone.limit]})`));
}

function figures(zone) {
  const unit = zone.pressure_unit, { worth, pumps } = zone, isShadow = zone.mode === "shadow";
  const end = zone.end_points.find((each) => each.name === zone.end_point) ?? zone.end_points[0];
  const isEstimate = end.pressure_m === null && end.predicted_pressure_m !== null;
  const assumption = { share: number(100 * worth.assumed_leakage_share, 0) };
  return h("div.figures",
    bigFigure(isEstimate ? t("End pressure, estimated") : t("End pressure"), pressure(end.pressure_m ?? end.predicted_pressure_m, unit),
      `${t("target")} ${pressure(end.target_m, unit)}`, shortage(end)),
    bigFigure(isShadow ? t("Setpoint, not written") : t("Setpoint"), pressure(zone.setpoint_m, unit),
      `${t("outlet")} ${pressure(zone.outlet_pressure_m, unit)}`),
    bigFigure(t("Flow"), flow(zone.flow_m3_s, zone.flow_unit), zone.runs_on_forecast && t("running on the forecast")),
    pumps && bigFigure(t("Pumps"), `${pumps.running} × ${number(100 * pumps.speed, 0)}%`, `${figure(pumps.power_kw, 3)} kW`),
    bigFigure(isShadow ? t("Pressure to shed") : t("Pressure shed"), pressure(worth.pressure_shed_m, unit), t("over the last day")),
    bigFigure(isShadow ? t("Water to save") : t("Water saved"), t("{value} m³/d", { value: figure(worth.leakage_saved_m3_d, 2) }),
      t("if {share}% leaks", assumption)));
}

function endPoints(zone) {
  const unit = zone.pressure_unit;
  const rows = zone.end_points.map((end) => [
    `${end.name}${end.is_modelled ? ` (${t("modelled")})` : ""}${end.name === zone.end_point ? ` (${t("governs")})` : ""}`,
    h("span", { class: shortage(end) }, signed(shortage(end), pressure(end.pressure_m, unit))),
    pressure(end.target_m, unit),
    end.sample_age_s === null ? "–" : duration(end.sample_age_s),
  ]);
  return table([t("End point"), t("Pressure"), t("Target"), t("Sample age")], rows);
}

function reason(status, zone) {
  if (!status.link.connected) return t("The PLC is not connected. It runs on its own setpoint.");
  if (zone.mode === "shadow") return t("The PLC does not grant remote control.");
  return zone.findings.length ? t("The inputs cannot be trusted, so the fallback is held.") : t(zone.mode_reason);
}

function zoneCard(status, zone) {
  const priority = zone.mode_reason ? "medium" : null, isLive = zone.setpoint_m !== null;
  return h("section.card", { "data-zone": zone.name },
    h("div.row", h("h2", zone.name), h("span.badge", { class: priority }, signed(priority, term(zone.mode))), zoneActions(status, zone)),
    h("div",
      priority && notice(priority, reason(status, zone)),
      zone.overrides.map((each) => notice("medium", t("The {kind} override is on until {time}.", { kind: term(each.kind), time: moment(each.ends_at) }))),
      zone.findings.map((finding) => notice("medium", alarmWords({ ...finding, subject: zone.name })[0]))),
    h("div", { class: !isLive && "stale" }, figures(zone), sum(zone), zone.end_points.length > 1 && endPoints(zone)));
}

export function overviewPage(state) {
  const [cards, picker, holder] = [h("div.stack"), h("div.row"), h("div")];
  let chosen = state.zones[0].name, trends = null;

  function update(isForced) {
    show(cards, state.zones.map((zone) => zoneCard(state.status, zone)));
    const names = state.zones.map((zone) => [zone.name, zone.name]);
    show(picker, names.length > 1 && choices(names, chosen, (name) => ((chosen = name), update())));
    if (trends?.name !== chosen) {
      trends = zoneTrends(state, state.zones.find((zone) => zone.name === chosen) ?? state.zones[0]);
      holder.replaceChildren(trends.element);
    }
    return trends.update(isForced);
  }
  return { element: h("div.stack", cards, picker, holder), update };
}
