// The four answers at the top of every page: pressure, water, the link and the alarms.

import { h } from "./dom.js";
import { number, pressure } from "./format.js";
import { t } from "./language.js";
import { signed } from "./widgets.js";

export const UNDER_TARGET = 1; // m
export const WELL_UNDER_TARGET = 3; // m

const pressureAt = (end) => end.pressure_m ?? end.predicted_pressure_m;

/** How urgent an end point's pressure is, or null if it is fine or unknown. */
export function shortage(end) {
  if (pressureAt(end) === null) return null;
  const shortfall = end.target_m - pressureAt(end);
  if (shortfall > WELL_UNDER_TARGET) return "high";
  return shortfall > UNDER_TARGET ? "medium" : null;
}

/** A station with no zones has only the model's word. */
function modelledPressureAnswer(network) {
  if (!network?.lowest_pressure) return { text: t("Not known") };
  if (network.stale) return { priority: "medium", text: t("Out of date") };
  return { text: t("Lowest {value}", { value: pressure(network.lowest_pressure.pressure_m) }) };
}

function pressureAnswer(zones) {
  const ends = zones.flatMap((zone) => zone.end_points.map((end) => ({ ...end, zone: zone.name })));
  for (const priority of ["high", "medium"]) {
    const low = ends.find((end) => shortage(end) === priority);
    if (!low) continue;
    const where = { zone: low.zone };
    return {
      priority,
      text: low.pressure_m === null ? t("Low in {zone}, by estimate", where) : t("Low in {zone}", where),
    };
  }
  if (ends.some((end) => pressureAt(end) === null)) return { priority: "medium", text: t("Not known") };
  const isEstimated = ends.some((end) => end.pressure_m === null);
  return { text: isEstimated ? t("At target, by estimate") : t("At target") };
}

function waterAnswer(status, quality) {
  if (!quality?.now?.lowest_chlorine) return { text: status.model ? t("Not known") : t("No model") };
  if (quality.stale) return { priority: "medium", text: t("Out of date") };
  const { now } = quality;
  const priority = quality.warming_up ? "medium" : "high";
  if (now.low_chlorine_count) return { priority, text: t("Chlorine low") };
  if (now.high_chlorine_count) return { priority, text: t("Chlorine high") };
  if (now.high_tthm_count && now.tthm_fitted) return { priority, text: t("TTHM high") };
  const lowest = { value: number(now.lowest_chlorine.chlorine_mg_l, 2) };
  return { text: t("Chlorine ≥ {value} mg/L", lowest) };
}

export const claimsAttention = (alarm) => alarm.active && !alarm.shelved_until && !alarm.suppressed_by;

function alarmAnswer(status, alarms) {
  const first = alarms.find(claimsAttention);
  if (first) return { priority: first.priority, text: t("{count} active", { count: status.active_alarms }) };
  return status.unacknowledged_alarms ? { priority: "low", text: t("None active") } : { text: t("None") };
}

const alarmLabel = ({ unacknowledged_alarms: count }) =>
  count ? t("Alarms: {count} to acknowledge", { count }) : t("Alarms");

const linkAnswer = ({ link }) => (link.connected ? { text: t("Connected") } : { priority: "high", text: t("Lost") });

function tile(page, label, { priority, text }) {
  return h("a.card", { href: `#${page}`, class: priority }, h("small", label), h("b", signed(priority, text)));
}

export function summary({ status, zones, alarms, quality, network }) {
  return [
    zones.length
      ? tile("overview", t("Pressure"), pressureAnswer(zones))
      : tile("network", t("Pressure"), modelledPressureAnswer(network)),
    tile("quality", quality?.warming_up ? t("Water, provisional") : t("Water, modelled"), waterAnswer(status, quality)),
    tile("log", t("PLC link"), linkAnswer(status)),
    tile("alarms", alarmLabel(status), alarmAnswer(status, alarms)),
  ];
}
