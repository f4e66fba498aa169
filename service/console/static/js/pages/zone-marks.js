// What happened to a zone, as marks and periods for the time axis of its trends.

import { get, segment } from "../api.js";
import { COLOURS } from "../colours.js";
import { h } from "../dom.js";
import { moment, seconds } from "../format.js";
import { t, term } from "../language.js";
import { alarmSubjectOf } from "../map/leaks.js";
import { eventWords, splitAlarmId } from "../messages.js";
import { SIGNS, table, timeCell, words } from "../widgets.js";
import { EVENT_PRIORITIES } from "./log.js";

const MOST_EVENTS = 300; // of each kind of request
const MOST_LISTED = 5;
const CHANGE_SIGN = "▽";
const GUARD_SIGN = "□";
const SENTENCE_BREAK = /(?<=\.) (?=[A-Z])/;
const CHANGES = new Set(["mode_changed", "target_changed", "override_started", "override_ended", "override_expired"]);
const ALARMS_OF_EVERY_ZONE = new Set(["link_lost"]);

/** Oldest first. `knownFrom` is the time before which some may be missing, there being so many. */
export async function loadZoneEvents(zone, leaks) {
  const queries = [`subject=${segment(zone)}`, "kind=alarm_raised"];
  const pages = await Promise.all(queries.map((query) => get(`events?limit=${MOST_EVENTS}&${query}`)));
  const subjects = new Set([zone, ...leaks.map(alarmSubjectOf)]);
  function concernsZone(alarm) {
    const { code, subject } = splitAlarmId(alarm.subject);
    return subjects.has(subject) || ALARMS_OF_EVERY_ZONE.has(code);
  }
  const events = [...pages[0].items, ...pages[1].items.filter(concernsZone)];
  const cutOff = pages.filter((page) => page.next_before).map((page) => seconds(page.items.at(-1).time));
  return { events: events.sort((one, other) => one.id - other.id), knownFrom: Math.max(...cutOff) };
}

function markOf(event) {
  const mark = { time: seconds(event.time), text: eventWords(event).text };
  if (event.kind === "alarm_raised") {
    const priority = EVENT_PRIORITIES[event.severity];
    const [happened] = mark.text.split(SENTENCE_BREAK); // the English goes on to say what to do
    return { ...mark, text: happened, sign: SIGNS[priority], priority };
  }
  if (event.kind === "guard_started") return { ...mark, sign: GUARD_SIGN, startsPeriod: true };
  return CHANGES.has(event.kind) ? { ...mark, sign: CHANGE_SIGN } : null;
}

export const marksOf = (events, start) =>
  events
    .filter((event) => seconds(event.time) >= start)
    .map(markOf)
    .filter(Boolean);

/** The stretches in which the zone was not in auto. A zone that was in shadow mode throughout needs none. */
export function modePeriods({ items, step_s: step }) {
  const washOf = (mode) => (mode === "fallback" ? COLOURS.mediumWash : COLOURS.plainWash);
  const periods = [];
  let previous = null;
  for (const { time, mode } of items) {
    const start = seconds(time);
    if (mode !== "auto" && mode === previous) periods.at(-1).end = start + step;
    else if (mode !== "auto") periods.push({ start, end: start + step, label: term(mode), wash: washOf(mode) });
    previous = mode;
  }
  return items.every(({ mode }) => mode === "shadow") ? [] : periods;
}

/** The stretches in which the guard bound the setpoint. */
export function guardPeriods(events, isBinding, end) {
  const periods = [];
  let start = null;
  for (const { kind, time } of events) {
    if (kind === "guard_started") start ??= seconds(time);
    if (kind === "guard_ended" && start !== null) {
      periods.push({ start, end: seconds(time) });
      start = null;
    }
  }
  if (start !== null && isBinding) periods.push({ start, end });
  return periods.map((period) => ({ ...period, label: t("guard"), wash: COLOURS.guardWash }));
}

/** The marks in words, for a touch screen, a keyboard or a screen reader. */
export function markList(marks, { knownFrom }, start) {
  if (!marks.length) return null;
  const row = ({ time, sign, priority, text }) => [
    timeCell(time),
    words(h("span", { class: priority }, sign), " ", text),
  ];
  const olderGuards = marks.filter(({ startsPeriod }) => startsPeriod).slice(0, -1); // they would crowd out the alarms
  const rows = marks
    .filter((mark) => !olderGuards.includes(mark))
    .slice(-MOST_LISTED)
    .reverse()
    .map(row);
  return [
    h("h3", t("Marked on the trends")),
    h(
      "div.chart-legend",
      h("span", h("span.high", SIGNS.high), h("span.medium", SIGNS.medium), t("alarm")),
      h("span", CHANGE_SIGN, " ", t("change of mode or target")),
      h("span", GUARD_SIGN, h("i.swatch.guard"), t("guard")),
      h("span", h("i.swatch.fallback"), term("fallback")),
      h("span", h("i.swatch.not-auto"), t("manual or shadow")),
    ),
    table({ label: t("Marked on the trends"), headers: [t("Time"), t("What")], rows }),
    marks.length > rows.length && h("p.note", t("The log has {count} more.", { count: marks.length - rows.length })),
    knownFrom > start && h("p.note", t("Events before {time} are not marked.", { time: moment(knownFrom) })),
  ];
}
