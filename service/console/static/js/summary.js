// The four answers at the top of every page: pressure, water, the link and the alarms.

import { h } from "./dom.js";
import { number } from "./format.js";
import { t } from "./language.js";
import { signed } from "./widgets.js";

const UNDER = 1, WELL_UNDER = 3; // m below the target

/** How urgent an end point's pressure is, or null if it is fine or unknown. */
export function shortage(end) {
  const pressure = end.pressure_m ?? end.predicted_pressure_m;
  if (pressure === null || pressure >= end.target_m - UNDER) return null;
  return pressure < end.target_m - WELL_UNDER ? "high" : "medium";
}

function pressureAnswer(zones) {
  const ends = zones.flatMap((zone) => zone.end_points.map((end) => ({ ...end, zone: zone.name })));
  for (const priority of ["high", "medium"]) {
    const low = ends.find((end) => shortage(end) === priority);
    if (low) return [priority, t("Low in {zone}", { zone: low.zone })];
  }
  if (ends.some((end) => (end.pressure_m ?? end.predicted_pressure_m) === null)) return ["medium", t("Not known")];
  return [null, ends.some((end) => end.pressure_m === null) ? t("At target, by estimate") : t("At target")];
}

function waterAnswer(status, quality) {
  if (!quality?.now?.lowest_chlorine) return [null, status.model ? t("Not known") : t("No model")];
  const { now } = quality;
  if (quality.stale) return ["medium", t("Out of date")];
  const priority = quality.warming_up ? "medium" : "high";
  if (now.low_chlorine_count) return [priority, t("Chlorine low")];
  if (now.high_chlorine_count) return [priority, t("Chlorine high")];
  if (now.high_tthm_count && now.tthm_fitted) return [priority, t("TTHM high")];
  const lowest = { value: number(now.lowest_chlorine.chlorine_mg_l, 2) };
  return [null, quality.warming_up ? t("Warming up: {value} mg/L", lowest) : t("Chlorine ≥ {value} mg/L", lowest)];
}

function alarmAnswer(status, alarms) {
  const first = alarms.find((alarm) => alarm.active && !alarm.shelved_until && !alarm.suppressed_by);
  const counts = { active: status.active_alarms, waiting: status.unacknowledged_alarms };
  if (!first) return counts.waiting ? ["low", t("{waiting} to acknowledge", counts)] : [null, t("None")];
  return [first.priority, t("{active} active, {waiting} new", counts)];
}

export function summary({ status, zones, alarms, quality }) {
  const tile = (page, label, [priority, text]) =>
    h("a.card", { href: `#${page}`, class: priority }, h("small", label), h("b", signed(priority, text)));
  return [
    tile("overview", t("Pressure"), pressureAnswer(zones)),
    tile("quality", t("Water"), waterAnswer(status, quality)),
    tile("log", t("PLC link"), status.link.connected ? [null, t("Connected")] : ["high", t("Lost")]),
    tile("alarms", t("Alarms"), alarmAnswer(status, alarms)),
  ];
}
