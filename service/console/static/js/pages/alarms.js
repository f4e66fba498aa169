// The alarms, each with what happened and what to do.

import { segment, send } from "../api.js";
import { change, field, numberField } from "../dialogs.js";
import { h, show } from "../dom.js";
import { HOUR, moment } from "../format.js";
import { t, term } from "../language.js";
import { leaksPageLink } from "../map/leaks.js";
import { alarmWords } from "../messages.js";
import { claimsAttention } from "../summary.js";
import { button, signed } from "../widgets.js";

const ALARMS_OF_LEAKS = new Set(["burst", "growing_leak", "valve_position"]);

function stateText(alarm) {
  if (alarm.shelved_until) return t("shelved until {time}", { time: moment(alarm.shelved_until) });
  if (!alarm.active) return t("cleared {time}", { time: moment(alarm.cleared_at) });
  if (alarm.suppressed_by) return t("explained by another alarm");
  return alarm.acknowledged_by ? t("acknowledged by {name}", { name: alarm.acknowledged_by }) : t("not acknowledged");
}

function actions(alarm, happened) {
  const path = `alarms/${segment(alarm.id)}`;
  const ask = (title, act, fields = []) => change({ title, content: [h("p", happened), fields], act });
  const acknowledge = () => ask(t("Acknowledge this alarm?"), () => send("POST", `${path}/acknowledge`));
  const unshelve = () => ask(t("Take this alarm off the shelf?"), () => send("DELETE", `${path}/shelf`));
  function shelve() {
    const fields = [
      numberField(t("Hours"), "hours", { min: 0.01, value: 1 }),
      field(t("Reason"), "reason", { required: false, maxlength: 200 }),
    ];
    ask(
      t("Shelve this alarm?"),
      ({ hours, reason }) => send("PUT", `${path}/shelf`, { duration_s: hours * HOUR, reason }),
      fields,
    );
  }
  return [
    !alarm.acknowledged_at && button(t("Acknowledge"), acknowledge),
    alarm.shelved_until ? button(t("Unshelve"), unshelve) : button(t("Shelve"), shelve),
  ];
}

function card(alarm) {
  const { happened, action } = alarmWords(alarm);
  const priority = signed(alarm.priority, term(alarm.priority));
  const heading = h(
    "div.row",
    h("span.badge", { class: claimsAttention(alarm) && alarm.priority }, priority),
    h("span.note", `${moment(alarm.raised_at)} · ${stateText(alarm)}`),
  );
  const text = alarm.active
    ? [h("p", h("b", happened)), h("p", action, " ", ALARMS_OF_LEAKS.has(alarm.code) && leaksPageLink())]
    : h("p", t("Cleared: {alarm}", { alarm: happened }));
  return h(
    "section.card.alarm",
    { "data-alarm": alarm.id },
    h("div", heading, text),
    h("div.row", actions(alarm, happened)),
  );
}

export function alarmsPage(state) {
  const element = h("div.stack");
  function update() {
    const cards = state.alarms.map((alarm) => card(alarm));
    show(element, cards.length ? cards : h("p.card", t("There are no alarms.")));
  }
  return { element, update };
}
