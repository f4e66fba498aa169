// Numbers in the station's units, and times in its zone.

import { language, t } from "./language.js";

export const UNKNOWN = "–";
export const station = { timezone: "UTC" };

export const number = (value, decimals) =>
  value === null || value === undefined ? UNKNOWN : (Math.abs(value) < 0.5 / 10 ** decimals ? 0 : value).toFixed(decimals);

export const figure = (value, digits = 4) => (value === null || value === undefined ? UNKNOWN : String(Number(value.toPrecision(digits))));

export const inUnit = (value, unit) => (value === null || value === undefined ? null : value / unit.factor);

/** Enough to show about 5 cm of head. */
export const pressureDecimals = (unit) => Math.max(Math.ceil(Math.log10(unit.factor / 0.11)), 0);

export const pressure = (metres, unit, more = 0) => `${number(inUnit(metres, unit), pressureDecimals(unit) + more)} ${unit.name}`;

export const flow = (value, unit) => `${figure(inUnit(value, unit), 3)} ${unit.name.replace("m3", "m³")}`;

export const seconds = (time) => Date.parse(time) / 1000;

const formats = new Map();
function formatted(time, options) {
  const key = station.timezone + JSON.stringify(options);
  if (!formats.has(key)) {
    formats.set(key, new Intl.DateTimeFormat(language === "ja" ? "ja" : "en-GB", { timeZone: station.timezone, ...options }));
  }
  return formats.get(key).format(typeof time === "number" ? time * 1000 : new Date(time));
}

const DAY = { month: "short", day: "numeric" }, CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
export const clock = (time) => formatted(time, CLOCK);
export const day = (time) => formatted(time, DAY);
export const moment = (time) => (time ? formatted(time, { ...DAY, ...CLOCK }) : UNKNOWN);

/** As a datetime-local field holds it. */
export const localTime = (time) => new Date(time).toLocaleString("sv", { timeZone: station.timezone }).slice(0, 16).replace(" ", "T");

export function duration(length) {
  if (length < 90) return t("{count} s", { count: Math.round(length) });
  return length < 5400 ? t("{count} min", { count: Math.round(length / 60) }) : t("{count} h", { count: Math.round(length / 3600) });
}
