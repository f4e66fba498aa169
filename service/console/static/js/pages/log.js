// Events, and the audit log of who changed what.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { moment } from "../format.js";
import { t, term } from "../language.js";
import { choices, signed, table, throttled } from "../widgets.js";

const PRIORITIES = { critical: "high", warning: "medium" };
const PAGE = 40;

function eventRow({ time, severity, kind, message }) {
  const priority = PRIORITIES[severity];
  return [moment(time), { words: [h("b", { class: priority }, signed(priority, term(kind))), " ", message] }];
}

const changeRow = ({ time, actor, kind, subject, before, after }) => [moment(time), actor, term(kind), subject, before, after];

export function logPage() {
  const element = h("section.card.stack");
  let source = "events", before = null;

  const update = throttled(3000, async () => {
    const isAudit = source === "audit", page = await get(`${source}?limit=${PAGE}${before ? `&before=${before}` : ""}`);
    const go = (newSource, from) => (([source, before] = [newSource, from]), update(true));
    show(element,
      h("div.row", choices([["events", t("Events")], ["audit", t("Audit log")]], source, (chosen) => go(chosen, null))),
      isAudit
        ? table([t("Time"), t("Who"), t("What"), t("Subject"), t("From"), t("To")], page.items.map(changeRow))
        : table([t("Time"), t("What")], page.items.map(eventRow)),
      h("div.row",
        before && h("button", { onclick: () => go(source, null) }, t("Newest")),
        page.next_before && h("button", { onclick: () => go(source, page.next_before) }, t("Older"))));
  });
  return { element, update };
}
