// The pieces that several pages share.

import { h } from "./dom.js";
import { moment } from "./format.js";
import { t } from "./language.js";

export const SIGNS = { high: "▲", medium: "◆", low: "●" };

export const signed = (priority, text) => (priority ? `${SIGNS[priority]} ${text}` : text);

export const notice = (priority, text) => h("p", { class: priority }, signed(priority, text));

export const bigFigure = (label, value, note, priority) =>
  h("div", { class: priority }, h("small", label), h("b", signed(priority, value)), note && h("small", note));

/** A cell that is `{ words }` may wrap. */
export function table(headers, rows, empty = t("None.")) {
  if (!rows.length) return h("p.note", empty);
  const cell = (value) => (value?.words === undefined ? h("td", [value]) : h("td.words", [value.words]));
  const body = h("tbody", rows.map((row) => h("tr", row.map(cell))));
  return h("div.scroll", h("table.data", h("thead", h("tr", headers.map((text) => h("th", text)))), body));
}

export const choices = (options, chosen, choose) =>
  options.map(([value, label]) => h("button", { "aria-pressed": String(value === chosen), onclick: () => choose(value) }, label));

/** For any result of the model. */
export const freshness = (result) =>
  result.stale
    ? notice("medium", `${t("Out of date: last computed {time}.", { time: moment(result.computed_at) })} ${result.error ?? ""}`)
    : h("p.note", t("Computed {time}.", { time: moment(result.computed_at) }));

export const noModel = (status) =>
  h("p.card", status.model ? t("The model has no result yet.") : t("This station has no network model."));

/** Runs `work` at once, and then at most once in `interval` ms, or when forced. Calls never overlap. */
export function throttled(interval, work) {
  let due = 0, queue = Promise.resolve();
  return (force = false) => {
    if (!force && Date.now() < due) return undefined;
    due = Infinity;
    const run = () => work().finally(() => (due = Date.now() + interval));
    return (queue = queue.then(run, run));
  };
}
