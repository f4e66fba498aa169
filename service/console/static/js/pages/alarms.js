// The alarms, each with what happened and what to do.

import { part, send } from "../api.js";
import { change, field, numberField } from "../dialogs.js";
import { h, show } from "../dom.js";
import { moment } from "../format.js";
import { alarmWords, t, term } from "../language.js";
import { signed } from "../widgets.js";

function standing(alarm) {
  if (alarm.shelved_until) return t("shelved until {time}", { time: moment(alarm.shelved_until) });
  if (!alarm.active) return t("cleared {time}", { time: moment(alarm.cleared_at) });
  if (alarm.suppressed_by) return t("explained by another alarm");
  return alarm.acknowledged_by ? t("acknowledged by {name}", { name: alarm.acknowledged_by }) : t("new");
}

function card(status, alarm) {
  const [happened, action] = alarmWords(alarm), path = `alarms/${part(alarm.id)}`;
  const claimsAttention = alarm.active && !alarm.shelved_until && !alarm.suppressed_by;
  const button = (label, title, fields, act) => h("button", { onclick: () => change(status, title, [h("p", happened), fields?.()], act) }, label);
  const shelving = () => [numberField(t("Hours"), "hours", { min: 0.01, value: 1 }), field(t("Reason"), "reason", { required: false, maxlength: 200 })];
  return h("section.card", { "data-alarm": alarm.id },
    h("div.row",
      h("span.badge", { class: claimsAttention && alarm.priority }, signed(alarm.priority, term(alarm.priority))),
      h("span.note", `${moment(alarm.raised_at)} · ${standing(alarm)}`),
      h("div.row.push",
        !alarm.acknowledged_at && button(t("Acknowledge"), t("Acknowledge this alarm?"), null, () => send("POST", `${path}/acknowledge`)),
        alarm.shelved_until
          ? button(t("Unshelve"), t("Take this alarm off the shelf?"), null, () => send("DELETE", `${path}/shelf`))
          : button(t("Shelve"), t("Shelve this alarm?"), shelving, ({ hours, reason }) => send("PUT", `${path}/shelf`, { duration_s: hours * 3600, reason })))),
    h("p", h("b", happened)),
    h("p", action));
}

export function alarmsPage(state) {
  const element = h("div.stack");
  const update = () => show(element, state.alarms.length ? state.alarms.map((alarm) => card(state.status, alarm)) : h("p.card", t("There are no alarms.")));
  return { element, update };
}
