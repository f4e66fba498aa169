// Each zone: its mode, its pressures, and why the setpoint is what it is.

import { get, hasRun, segment } from "../api.js";
import { h, show } from "../dom.js";
import { duration, figure, flow, moment, percent, pressure } from "../format.js";
import { t, term } from "../language.js";
import { hasAlarm, leakNotice } from "../map/leaks.js";
import { alarmWords } from "../messages.js";
import { shortage } from "../summary.js";
import { badge, bigFigure, choices, flagged, notice, table, throttled } from "../widgets.js";
import { zoneActions } from "./zone-actions.js";
import { dailyVolume, savingsBasis } from "./zone-leakage.js";
import { readinessPanel } from "./zone-readiness.js";
import { zoneTrends } from "./zone-trends.js";

const DETAILS_EVERY = 5000; // ms, for the zones' leaks and readiness
const NEGLIGIBLE = 0.05; // m; a term of the sum that would be shown as zero
const LIMITS = {
  minimum: t("The zone's minimum applies instead."),
  maximum: t("The zone's maximum applies instead."),
  inlet: t("The inlet pressure is too low for that setpoint."),
  pumps: t("The pumps cannot give that pressure."),
  guard: t("A safety limit, set by the guard, applies instead."),
  fed_zone: t("A zone that this one feeds needs a higher setpoint."),
  max_rise: t("The setpoint is rising to that value as fast as allowed."),
  max_fall: t("The setpoint is falling to that value as fast as allowed."),
};
const MODE_REASONS = {
  no_link: t("The PLC is not connected. It runs on its own setpoint."),
  not_granted: t("The PLC does not grant remote control."),
  plc_stalled: t("The PLC's heartbeat has stopped."),
  input_failed: t("The inputs cannot be trusted, so the zone holds its fallback pressure."),
  recovering: t("The zone's inputs have only just come back."),
};
const GUARD_REASONS = {
  awaiting_answer: t("The end pressure has not yet been seen to follow the valve."),
  sensor_distrusted: t("The end sensor cannot be trusted."),
  no_recent_sample: t("There is no recent end pressure."),
  not_shown: t("The latest end pressure does not justify a larger change."),
  zero_unchecked: t("The head loss has fallen, and the sensor's zero must first be checked at low flow."),
  mains_filling: t("The mains are not yet full."),
  step_test: t("Farpoint is testing whether the end pressure follows the valve."),
};
const HELD_INSTEAD = {
  manual: t("Manual mode holds its own setpoint instead."),
  fallback: t("The zone holds its fallback pressure instead."),
};

function setpointSum(zone) {
  const { breakdown, pressure_unit: unit } = zone;
  if (!breakdown) return null;
  const terms = [
    [t("elevation"), breakdown.elevation_m],
    [t("friction"), breakdown.friction_m],
    [t("margin"), breakdown.margin_m],
  ];
  if (Math.abs(breakdown.valve_trim_m) >= NEGLIGIBLE) terms.push([t("valve trim"), breakdown.valve_trim_m]);
  const addend = ([label, value]) =>
    h("span", `${value <= -NEGLIGIBLE ? "−" : "+"} ${label} `, h("b", pressure(Math.abs(value), unit)));
  return h(
    "div.sum",
    h("span", `${t("target")} `, h("b", pressure(breakdown.target_m, unit))),
    terms.map(addend),
    h("span", "= ", h("b", pressure(breakdown.total_m, unit))),
    HELD_INSTEAD[zone.mode] && h("b", HELD_INSTEAD[zone.mode]),
    zone.limit && h("b", LIMITS[zone.limit]),
  );
}

function savingsFigures(zone) {
  const { worth: savings, pressure_unit: unit } = zone;
  const isShadow = zone.mode === "shadow";
  return [
    bigFigure({
      label: isShadow ? t("Pressure to shed") : t("Pressure shed"),
      value: pressure(savings.pressure_shed_m, unit),
      note: t("mean of the last day"),
    }),
    bigFigure({
      label: isShadow ? t("Water to save") : t("Water saved"),
      value: t("{value} m³/d", { value: dailyVolume(savings.leakage_saved_m3_d) }),
      note: savingsBasis(savings),
    }),
  ];
}

function figures(zone) {
  const { pumps, pressure_unit: unit } = zone;
  const end = zone.end_points.find(({ name }) => name === zone.end_point) ?? zone.end_points[0];
  const isEstimate = end.pressure_m === null && end.predicted_pressure_m !== null;
  return h(
    "div.figures",
    bigFigure({
      label: isEstimate ? t("End pressure, estimated") : t("End pressure"),
      value: pressure(end.pressure_m ?? end.predicted_pressure_m, unit),
      note: [
        `${t("target")} ${pressure(end.target_m, unit)}`,
        end.delay_s > 0 && ` · ${t("reads {span} late", { span: duration(end.delay_s) })}`,
      ],
      priority: shortage(end),
    }),
    bigFigure({
      label: zone.mode === "shadow" ? t("Setpoint, not written") : t("Setpoint"),
      value: pressure(zone.setpoint_m, unit),
      note: `${t("outlet")} ${pressure(zone.outlet_pressure_m, unit)}`,
    }),
    bigFigure({
      label: t("Flow"),
      value: flow(zone.flow_m3_s, zone.flow_unit),
      note: zone.runs_on_forecast && t("running on the forecast"),
    }),
    pumps &&
      bigFigure({
        label: t("Pumps"),
        value: `${pumps.running} × ${percent(pumps.speed)}`,
        note: `${figure(pumps.power_kw, 3)} kW`,
      }),
    savingsFigures(zone),
  );
}

function endPointTable(zone) {
  const unit = zone.pressure_unit;
  const row = (end) => [
    [end.name, end.is_modelled && ` (${t("modelled")})`, end.name === zone.end_point && ` (${t("governs")})`],
    flagged(shortage(end), pressure(end.pressure_m, unit)),
    pressure(end.target_m, unit),
    duration(end.sample_age_s),
  ];
  const headers = [t("End point"), t("Pressure"), t("Target"), t("Sample age")];
  return table({ label: t("End points of {zone}", { zone: zone.name }), headers, rows: zone.end_points.map(row) });
}

function guardWords({ bound, reason, bound_m: level, wanted_m: wanted }, unit) {
  const values = { level: pressure(level, unit), wanted: pressure(wanted, unit) };
  const held =
    bound === "ceiling"
      ? t("The guard keeps the setpoint at or below {level}, instead of {wanted}.", values)
      : t("The guard keeps the setpoint at or above {level}, instead of {wanted}.", values);
  return `${held} ${GUARD_REASONS[reason]}`;
}

function notices(zone) {
  const overrideText = ({ kind, ends_at: end }) =>
    t("The {kind} override is on until {time}.", { kind: term(kind), time: moment(end) });
  const texts = [
    MODE_REASONS[zone.mode_reason_code],
    ...zone.overrides.map(overrideText),
    ...zone.findings.map((finding) => alarmWords({ ...finding, subject: zone.name }).happened),
  ];
  return texts.filter(Boolean).map((text) => notice("medium", text));
}

function zoneCard(zone, readiness, leaks) {
  const isLive = zone.setpoint_m !== null;
  return h(
    "section.card",
    { "data-zone": zone.name },
    h(
      "div.row",
      h("h2", zone.name),
      badge(term(zone.mode), zone.mode_reason && "medium"),
      zoneActions(zone, readiness),
    ),
    h("div", notices(zone), leaks.filter(hasAlarm).map(leakNotice)),
    h(
      "div",
      { class: !isLive && "stale" },
      figures(zone),
      setpointSum(zone),
      zone.guard && h("p", guardWords(zone.guard, zone.pressure_unit)),
      zone.end_points.length > 1 && endPointTable(zone),
    ),
    readiness && readinessPanel(zone, readiness),
  );
}

export function overviewPage(state) {
  const [cards, picker, holder] = [h("div.stack"), h("div"), h("div")];
  let chosenName = null;
  let trends = null;
  let readiness = new Map(); // by the name of each zone that is asked to be in shadow mode
  let leaks = [];

  const leaksIn = (zone) => leaks.filter(({ zones }) => zones.includes(zone.name));

  function showCards() {
    const readinessOf = (zone) => (zone.requested_mode === "shadow" ? readiness.get(zone.name) : null);
    show(
      cards,
      state.zones.map((zone) => zoneCard(zone, readinessOf(zone), leaksIn(zone))),
    );
  }

  const updateDetails = throttled(DETAILS_EVERY, async () => {
    const names = state.zones.filter((zone) => zone.requested_mode === "shadow").map(({ name }) => name);
    const answers = await Promise.all(names.map((name) => get(`zones/${segment(name)}/readiness`)));
    readiness = new Map(names.map((name, index) => [name, answers[index]]));
    leaks = hasRun(state.status, "leaks") ? (await get("leaks")).items : [];
    showCards();
  });

  function choose(name) {
    chosenName = name;
    update();
  }

  function update(isForced) {
    const { zones } = state;
    if (!zones.length) return show(cards, h("p.card", t("This station does not control the pressure of any zone.")));
    const chosen = zones.find(({ name }) => name === chosenName) ?? zones[0];
    const options = zones.map(({ name }) => [name, name]);
    showCards();
    show(picker, zones.length > 1 && choices({ label: t("Zone"), options, chosen: chosen.name, choose }));
    if (trends?.name !== chosen.name) {
      trends = zoneTrends(state, chosen, () => leaksIn(chosen));
      holder.replaceChildren(trends.element);
    }
    return updateDetails(isForced).finally(() => trends.update(isForced)); // the trends mark the leaks' alarms
  }
  return { element: h("div.stack", cards, picker, holder), update };
}
