// Numbers in the station's units, and times in its zone.

import { language, t } from "./language.js";

export const UNKNOWN = "–";
const MINUTE = 60; // s
export const HOUR = 3600; // s
export const DAY = 86400; // s

const SMALL_FLOW = 0.001; // m³/s
const FINEST_FLOW = 0.00011; // m³/s
const FINEST_HEAD = 0.11; // m; pressures are shown in steps no coarser than this

/** The frame sets these from the API. A zone has units of its own; these are for the model. */
export const station = {
  timezone: "UTC",
  pressureUnit: { name: "m", factor: 1 },
  flowUnit: { name: "L/s", factor: 0.001 },
};

export const isKnown = (value) => value !== null && value !== undefined && !Number.isNaN(value);

export function number(value, decimals) {
  if (!isKnown(value)) return UNKNOWN;
  const roundsToZero = Math.abs(value) < 0.5 / 10 ** decimals;
  return (roundsToZero ? 0 : value).toFixed(decimals).replace("-", "−");
}

/** To a number of significant digits. */
export function figure(value, digits = 4) {
  if (!isKnown(value)) return UNKNOWN;
  const rounded = Number(value.toPrecision(digits));
  return rounded.toLocaleString("en", { maximumFractionDigits: 9 }).replace("-", "−");
}

/** Puts a plus before a figure that is above zero as shown. */
export const withSign = (text) => (/^[0.]*[1-9]/.test(text) ? `+${text}` : text);

export const percent = (share) => (isKnown(share) ? `${number(100 * share, 0)}%` : UNKNOWN);

export const inUnit = (value, unit) => (isKnown(value) ? value / unit.factor : null);

export const unitName = (unit) => unit.name.replace("m3", "m³");

export const withUnit = (text, name) => (text === UNKNOWN ? text : `${text} ${name}`);

export const withoutUnit = (text) => text.split(" ")[0];

export const pressureDecimals = (unit) => Math.max(Math.ceil(Math.log10(unit.factor / FINEST_HEAD)), 0);

/** Enough to show a tenth of a litre a second. */
export const flowDecimals = (unit) => Math.max(Math.ceil(Math.log10(unit.factor / FINEST_FLOW)), 0);

export function pressure(metres, unit = station.pressureUnit, moreDecimals = 0) {
  return withUnit(number(inUnit(metres, unit), pressureDecimals(unit) + moreDecimals), unit.name);
}

/** To three figures, but no finer than a hundredth of a litre a second. */
export function flow(value, unit = station.flowUnit) {
  const shown = inUnit(value, unit);
  const decimals = flowDecimals(unit) + (Math.abs(value) < SMALL_FLOW ? 1 : 0);
  const isLarge = Math.abs(shown) >= 10 ** (3 - decimals);
  return withUnit(isLarge ? figure(shown, 3) : number(shown, decimals), unitName(unit));
}

export const chlorine = (value) => withUnit(number(value, 2), "mg/L");

export const tthm = (value) => withUnit(number(value, 0), "µg/L");

export const volume = (cubicMetres) => withUnit(figure(cubicMetres, 2), "m³");

export function length(metres) {
  return metres >= 1000 ? `${number(metres / 1000, 1)} km` : withUnit(number(metres, 0), "m");
}

/** From the API's RFC 3339, or from seconds since 1970. */
export const seconds = (time) => (typeof time === "number" ? time : Date.parse(time) / 1000);

const DATE_PARTS = { month: "short", day: "numeric" };
const CLOCK_PARTS = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const formats = new Map();

function formatted(time, parts) {
  const options = { timeZone: station.timezone, ...parts };
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat(language === "ja" ? "ja" : "en-GB", options));
  return formats.get(key).format(seconds(time) * 1000);
}

export const clock = (time) => formatted(time, CLOCK_PARTS);

export const day = (time) => formatted(time, DATE_PARTS);

export const moment = (time) => (time ? formatted(time, { ...DATE_PARTS, ...CLOCK_PARTS }) : UNKNOWN);

/** As a datetime-local field holds it. Swedish happens to write dates as ISO 8601 does. */
export function localTime(time) {
  const text = new Date(time).toLocaleString("sv", { timeZone: station.timezone });
  return text.slice(0, 16).replace(" ", "T");
}

export function duration(span) {
  if (!isKnown(span)) return UNKNOWN;
  if (span < 1.5 * MINUTE) return t("{count} s", { count: Math.round(span) });
  if (span < 1.5 * HOUR) return t("{count} min", { count: Math.round(span / MINUTE) });
  if (span < 3 * DAY) return t("{count} h", { count: Math.round(span / HOUR) });
  return t("{count} days", { count: Math.round(span / DAY) });
}
