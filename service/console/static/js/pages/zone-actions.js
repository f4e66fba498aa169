// What an operator can do to a zone.

import { part, send } from "../api.js";
import { change, numberField, selectField } from "../dialogs.js";
import { h } from "../dom.js";
import { inUnit, number, pressure, pressureDecimals } from "../format.js";
import { t, term } from "../language.js";

const MEANINGS = {
  auto: t("Farpoint will write the setpoint that holds the target."),
  manual: t("Farpoint will hold this setpoint, whatever the end pressure."),
  shadow: t("Farpoint will stop writing, and the PLC will go to its own setpoint."),
};

function pressureField(label, name, metres, unit) {
  return numberField(`${label} (${unit.name})`, name, { min: 0, value: number(inUnit(metres, unit), pressureDecimals(unit)) });
}

function setMode(status, zone, mode) {
  const unit = zone.pressure_unit, isManual = mode === "manual";
  const limits = { low: pressure(zone.minimum_m, unit), high: pressure(zone.maximum_m, unit) };
  const present = zone.manual_setpoint_m ?? (zone.mode === "shadow" ? zone.outlet_pressure_m : zone.setpoint_m) ?? zone.fallback_m;
  const content = [
    h("p", MEANINGS[mode]),
    isManual && [pressureField(t("Setpoint"), "setpoint", present, unit), h("p.note", t("From {low} to {high}.", limits))],
  ];
  change(status, t("Put {zone} in {mode} mode?", { zone: zone.name, mode: term(mode) }), content, ({ setpoint }) =>
    send("PUT", `zones/${part(zone.name)}/mode`, { mode, setpoint_m: isManual ? setpoint * unit.factor : null }));
}

function setTarget(status, zone) {
  const unit = zone.pressure_unit;
  const ends = zone.end_points.map((end) => [end.name, `${end.name} (${pressure(end.target_m, unit)})`]);
  const content = [
    selectField(t("End point"), "end", ends),
    numberField(`${t("New target")} (${unit.name})`, "target", { min: 0, required: false }),
    h("p.note", t("Leave it empty to go back to the configured target and schedule.")),
  ];
  change(status, t("Change a target in {zone}?", { zone: zone.name }), content, ({ end, target }) =>
    send("PUT", `zones/${part(zone.name)}/target`, { end_point: end, target_m: target === "" ? null : target * unit.factor }));
}

function switchOverride(status, zone, kind, isOn) {
  const path = `zones/${part(zone.name)}/overrides/${kind}`, names = { zone: zone.name, kind: term(kind) };
  if (isOn) return change(status, t("End the {kind} override in {zone}?", names), null, () => send("DELETE", path));
  const content = [
    h("p", kind === "fire" ? t("Every target in the zone will be raised.") : t("Every target in the zone will be lowered.")),
    numberField(t("Hours (empty for as long as allowed)"), "hours", { min: 0.01, required: false }),
  ];
  return change(status, t("Start a {kind} override in {zone}?", names), content, ({ hours }) =>
    send("PUT", path, { duration_s: hours ? hours * 3600 : null }));
}

export function zoneActions(status, zone) {
  const button = (label, onclick, isPressed) => h("button", { onclick, "aria-pressed": isPressed?.toString() }, label);
  const override = (kind, label) => {
    const isOn = zone.overrides.some((each) => each.kind === kind);
    return button(label, () => switchOverride(status, zone, kind, isOn), isOn);
  };
  const modes = [["auto", t("Auto")], ["manual", t("Manual")], ["shadow", t("Shadow")]];
  return [
    h("div.row.push", modes.map(([mode, label]) => button(label, () => setMode(status, zone, mode), zone.requested_mode === mode))),
    h("div.row", button(t("Target"), () => setTarget(status, zone)), override("fire", t("Fire")), override("drought", t("Drought"))),
  ];
}
