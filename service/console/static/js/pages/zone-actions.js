// What an operator can do to a zone.

import { segment, send } from "../api.js";
import { change, numberField, selectField } from "../dialogs.js";
import { h } from "../dom.js";
import { HOUR, inUnit, pressure, pressureDecimals } from "../format.js";
import { t, term } from "../language.js";
import { button, choices } from "../widgets.js";
import { readinessWarning } from "./zone-readiness.js";

const MODES = [
  ["auto", t("Auto")],
  ["manual", t("Manual")],
  ["shadow", t("Shadow")],
];
const MEANINGS = {
  auto: t("Farpoint will write the setpoint that holds the target."),
  manual: t("Farpoint will hold this setpoint, whatever the end pressure."),
  shadow: t("Farpoint will stop writing, and the PLC will go to its own setpoint."),
};

const pathOf = (zone) => `zones/${segment(zone.name)}`;

function manualSetpointFields(zone) {
  const unit = zone.pressure_unit;
  const inForce = zone.mode === "shadow" ? zone.outlet_pressure_m : zone.setpoint_m;
  const value = inUnit(zone.manual_setpoint_m ?? inForce ?? zone.fallback_m, unit).toFixed(pressureDecimals(unit));
  const limits = { low: pressure(zone.minimum_m, unit), high: pressure(zone.maximum_m, unit) };
  return [
    numberField(`${t("Setpoint")} (${unit.name})`, "setpoint", { min: 0, value }),
    h("p.note", t("From {low} to {high}.", limits)),
  ];
}

function setMode(zone, mode, readiness) {
  const isManual = mode === "manual";
  change({
    title: t("Put {zone} in {mode} mode?", { zone: zone.name, mode: term(mode) }),
    content: [
      h("p", MEANINGS[mode]),
      isManual && manualSetpointFields(zone),
      mode === "auto" && readinessWarning(zone, readiness),
    ],
    act: ({ setpoint }) =>
      send("PUT", `${pathOf(zone)}/mode`, { mode, setpoint_m: isManual ? setpoint * zone.pressure_unit.factor : null }),
  });
}

function setTarget(zone) {
  const unit = zone.pressure_unit;
  const ends = zone.end_points.map((end) => [end.name, `${end.name} (${pressure(end.target_m, unit)})`]);
  change({
    title: t("Change a target in {zone}?", { zone: zone.name }),
    content: [
      selectField(t("End point"), "end", ends),
      numberField(`${t("New target")} (${unit.name})`, "target", { min: 0, required: false }),
      h("p.note", t("Leave it empty to go back to the configured target and schedule.")),
    ],
    act: ({ end, target }) =>
      send("PUT", `${pathOf(zone)}/target`, { end_point: end, target_m: target === "" ? null : target * unit.factor }),
  });
}

function endOverride(zone, kind) {
  change({
    title: t("End the {kind} override in {zone}?", { zone: zone.name, kind: term(kind) }),
    act: () => send("DELETE", `${pathOf(zone)}/overrides/${kind}`),
  });
}

function startOverride(zone, kind) {
  change({
    title: t("Start a {kind} override in {zone}?", { zone: zone.name, kind: term(kind) }),
    content: [
      h(
        "p",
        kind === "fire"
          ? t("Every target in the zone will be raised.")
          : t("Every target in the zone will be lowered."),
      ),
      numberField(t("Hours (empty for as long as allowed)"), "hours", { min: 0.01, required: false }),
    ],
    act: ({ hours }) => send("PUT", `${pathOf(zone)}/overrides/${kind}`, { duration_s: hours ? hours * HOUR : null }),
  });
}

function acceptZero(zone) {
  const measured = zone.end_points.filter((end) => !end.is_modelled).map(({ name }) => [name, name]);
  change({
    title: t("Accept a new zero in {zone}?", { zone: zone.name }),
    content: [
      h(
        "p",
        t(
          "Farpoint will take the sensor's present reading as correct. Do this only after checking it against a gauge.",
        ),
      ),
      selectField(t("End point"), "end", measured),
    ],
    act: ({ end }) => send("POST", `${pathOf(zone)}/accept-zero`, { end_point: end }),
  });
}

function resetLearning(zone) {
  change({
    title: t("Reset what {zone} has learned?", { zone: zone.name }),
    content: h(
      "p",
      t(
        "Do this when the zone's boundary has changed. In auto, the zone holds its fallback pressure until it has learned again.",
      ),
    ),
    act: () => send("POST", `${pathOf(zone)}/reset-learning`),
  });
}

export function learningActions(zone) {
  return h(
    "div.choices.push",
    button(t("Accept a new zero"), () => acceptZero(zone)),
    button(t("Reset learning"), () => resetLearning(zone)),
  );
}

/** `readiness` is given for a zone in shadow mode. */
export function zoneActions(zone, readiness) {
  function overrideButton(kind, label) {
    const isOn = zone.overrides.some((override) => override.kind === kind);
    const toggle = isOn ? endOverride : startOverride;
    return button(label, () => toggle(zone, kind), { "aria-pressed": String(isOn) });
  }
  return h(
    "div.row.push",
    choices({
      label: t("Mode"),
      options: MODES,
      chosen: zone.requested_mode,
      choose: (mode) => setMode(zone, mode, readiness),
    }),
    h(
      "div.choices",
      button(t("Target"), () => setTarget(zone)),
      overrideButton("fire", t("Fire")),
      overrideButton("drought", t("Drought")),
    ),
  );
}
