// The pieces that several pages share.

import { h, show } from "./dom.js";
import { clock, day, moment } from "./format.js";
import { t } from "./language.js";

export const SIGNS = { high: "▲", medium: "◆", low: "●" };

export const signed = (priority, text) => (priority ? `${SIGNS[priority]} ${text}` : text);

export const notice = (priority, text) => h("p", { class: priority }, signed(priority, text));

export const badge = (text, priority) => h("span.badge", { class: priority }, signed(priority, text));

/** A value in a table, in its priority's colour and with its sign. */
export const flagged = (priority, text) => h("span", { class: priority }, signed(priority, text));

export const button = (label, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, label);

export function bigFigure({ label, value, note, priority }) {
  return h("div", { class: priority }, h("small", label), h("b", signed(priority, value)), note && h("small", note));
}

/** A cell that may wrap. */
export const words = (...content) => ({ words: content });

/** Beside a sentence. On a phone its date and its time of day take a line each. */
export const timeCell = (time) => h("span.when", h("span", day(time)), " ", h("span", clock(time)));

/** A header that only a screen reader needs. */
export const unseen = (text) => h("span.unseen", text);

/** It scrolls sideways on a phone, so the keyboard must be able to reach it. */
export function table({ label, headers, rows, empty = t("None.") }) {
  if (!rows.length) return h("p.note", empty);
  const cell = (value) => (value?.words ? h("td.words", value.words) : h("td", [value]));
  const head = h(
    "thead",
    h(
      "tr",
      headers.map((text) => h("th", { scope: "col" }, text)),
    ),
  );
  const body = h(
    "tbody",
    rows.map((row) => h("tr", row.map(cell))),
  );
  return h("div.scroll", { tabindex: 0, role: "group", "aria-label": label }, h("table.data", head, body));
}

/** Rows of `[label, value]`. One with no value is left out. */
export function facts(rows) {
  const shown = rows.filter((row) => row?.[1]);
  return h(
    "dl.facts",
    shown.map(([label, value]) => [h("dt", label), h("dd", [value])]),
  );
}

/** Buttons of which one is pressed. `options` are `[value, label]`. */
export function choices({ label, options, chosen, choose }) {
  const option = ([value, text]) => button(text, () => choose(value), { "aria-pressed": String(value === chosen) });
  return h("div.choices", { role: "group", "aria-label": label }, options.map(option));
}

/** For any result of the model. */
export function freshness(result) {
  const time = moment(result.computed_at);
  if (!result.stale) return h("p.note", t("Computed {time}.", { time }));
  const text = signed("medium", t("Out of date: last computed {time}.", { time }));
  return h("p.medium", text, " ", result.error && h("span", { lang: "en" }, result.error));
}

/** A page of the model's results, which says why it is empty until there are some. */
export function modelPage(...content) {
  const placeholder = h("p.card", t("Loading…"));
  const body = h("div.stack", { hidden: true }, content);
  return {
    element: h("div", placeholder, body),
    showResults() {
      placeholder.hidden = true;
      body.hidden = false;
    },
    showNoResults(status) {
      show(placeholder, status.model ? t("The model has no result yet.") : t("This station has no network model."));
      placeholder.hidden = false;
      body.hidden = true;
    },
  };
}

/** Runs `work` at once, and then at most once in `interval` ms, or when forced. Calls never overlap. */
export function throttled(interval, work) {
  let due = 0;
  let latest = Promise.resolve();
  const run = () => work().finally(() => (due = Date.now() + interval));
  return (isForced = false) => {
    if (isForced || Date.now() >= due) {
      due = Infinity;
      latest = latest.then(run, run);
    }
    return latest;
  };
}
