// The leaks as a list. The chosen one opens to its facts and to what an operator can say about it.

import { send } from "../api.js";
import { change, field } from "../dialogs.js";
import { h } from "../dom.js";
import { flow, length, moment, percent, volume, withoutUnit } from "../format.js";
import { t } from "../language.js";
import { isOpen, isValve, priorityOf, STATES, titleOf } from "../map/leaks.js";
import { badge, button, facts } from "../widgets.js";

function mark(leak, state, { title, content }) {
  const act = ({ pipe }) => send("PUT", `leaks/${leak.id}/state`, { state, pipe: pipe?.trim() || null });
  change({ title, content, act });
}

/** `chosenPipe` is the one selected on the map, where the crew may have found it. */
function actions(leak, chosenPipe) {
  const name = { leak: titleOf(leak) };
  const found = () =>
    mark(leak, "found", {
      title: t("Mark {leak} as found?", name),
      content: [
        field(t("On which pipe?"), "pipe", { value: chosenPipe ?? leak.pipe }),
        h("p.note", t("The model will place it on that pipe from now on.")),
      ],
    });
  const repaired = () =>
    mark(leak, "repaired", {
      title: t("Mark {leak} as repaired?", name),
      content: h(
        "p",
        t("It will be taken out of the model. If the readings still show it, it will be reported again."),
      ),
    });
  const isFalse = () =>
    mark(leak, "false", {
      title: t("Mark {leak} as a false report?", name),
      content: h("p", t("It will be taken out of the model, and its alarm will clear.")),
    });
  const buttons = [button(t("Found"), found), button(t("Repaired"), repaired), button(t("False report"), isFalse)];
  return [h("small", t("Mark it as")), h("div.choices", { role: "group", "aria-label": t("Mark it as") }, buttons)];
}

function whereFacts(leak, explorer) {
  const { area } = leak;
  const elementButton = (id, element) =>
    element ? button(id, () => explorer.select(element, { goesThere: true }), { class: "link" }) : id;
  const pipe = elementButton(leak.pipe, explorer.network.link(leak.pipe));
  if (leak.state === "found")
    return [
      [t("Pipe"), pipe],
      [t("District"), leak.district],
    ];
  const extent = t("{length} of main, {chance} likely to hold it", {
    length: length(area.length_m),
    chance: percent(area.probability),
  });
  return [
    [t("Near"), pipe],
    [t("Search area"), extent],
    [t("District"), leak.district],
    [
      t("Add a logger at"),
      area.logger_node && elementButton(area.logger_node, explorer.network.node(area.logger_node)),
    ],
  ];
}

function leakFacts(leak, explorer) {
  const interval =
    leak.flow_low_m3_s !== null &&
    h("small", ` (${withoutUnit(flow(leak.flow_low_m3_s))} – ${withoutUnit(flow(leak.flow_high_m3_s))})`);
  return [
    isValve(leak) &&
      h("p", leak.kind === "shut_valve" ? t("The network file has it open.") : t("The network file has it shut.")),
    leak.area.only_district &&
      isOpen(leak) &&
      h("p", t("The sensors cannot locate it more closely than the district.")),
    facts([
      [t("Flow"), leak.flow_m3_s !== null && [h("b", flow(leak.flow_m3_s)), interval]],
      [t("Water lost"), leak.lost_m3 !== null && volume(leak.lost_m3)],
      [t("Began"), leak.started_at && moment(leak.started_at)],
      [t("Detected"), moment(leak.detected_at)],
      [t("Ended"), leak.ended_at && moment(leak.ended_at)],
      ...whereFacts(leak, explorer),
      [t("Marked by"), leak.marked_by],
    ]),
  ];
}

export function leakList({ leaks, chosen, choose, explorer }) {
  const chosenPipe = explorer.selected?.type === "link" ? explorer.network.idOf(explorer.selected) : null;
  function item(leak) {
    const isChosen = leak === chosen;
    const line = [
      leak.flow_m3_s !== null && flow(leak.flow_m3_s),
      leak.district,
      moment(leak.started_at ?? leak.detected_at),
    ];
    return h(
      "li",
      { "data-leak": leak.id },
      h(
        "div.row",
        button(titleOf(leak), () => choose(leak), { class: "link title", "aria-expanded": String(isChosen) }),
        h("span.push", badge(STATES[leak.state], priorityOf(leak))),
      ),
      isChosen ? leakFacts(leak, explorer) : h("small", line.filter(Boolean).join(" · ")),
      isChosen && isOpen(leak) && actions(leak, chosenPipe),
    );
  }
  return h("ul.leaks", leaks.map(item));
}
