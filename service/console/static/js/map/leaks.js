// What every page says of a leak.

import { h } from "../dom.js";
import { flow } from "../format.js";
import { t } from "../language.js";
import { signed } from "../widgets.js";

const KINDS = {
  burst: t("Burst"),
  growing: t("Growing leak"),
  shut_valve: t("Shut valve"),
  open_valve: t("Open valve"),
};
export const STATES = {
  suspected: t("suspected"),
  detected: t("being located"),
  located: t("located"),
  found: t("found"),
  repaired: t("repaired"),
  false: t("false report"),
};

export const isOpen = ({ state }) => state !== "repaired" && state !== "false";

export const hasAlarm = (leak) => isOpen(leak) && leak.state !== "suspected";

export const isValve = (leak) => leak.kind.endsWith("_valve");

export const titleOf = (leak) => `${KINDS[leak.kind]} #${leak.id}`;

/** The subject of its alarm. */
export const alarmSubjectOf = (leak) => `leak ${leak.id}`;

export const leaksPageLink = () => h("a", { href: "#leaks" }, t("See the Leaks page"));

/** As that of its alarm. One that is only suspected has no alarm yet, and a closed one no priority. */
export function priorityOf(leak) {
  if (!isOpen(leak)) return null;
  return leak.kind === "burst" && hasAlarm(leak) ? "medium" : "low";
}

/** For a page other than the leaks' own. */
export function leakNotice(leak) {
  const values = { leak: titleOf(leak), pipe: leak.pipe, flow: flow(leak.flow_m3_s), state: STATES[leak.state] };
  const text = isValve(leak)
    ? t("{leak} ({state}): at or near {pipe}.", values)
    : t("{leak} ({state}): about {flow}, at or near {pipe}.", values);
  return h("p", { class: priorityOf(leak) }, signed(priorityOf(leak), text), " ", leaksPageLink());
}

export function leakMarker(network, leak) {
  return {
    element: network.link(leak.pipe),
    symbol: isValve(leak) ? "valve" : "leak",
    text: isValve(leak) || !isOpen(leak) ? titleOf(leak) : `#${leak.id} · ${flow(leak.flow_m3_s)}`,
    priority: leak.state === "located" ? "high" : priorityOf(leak), // the place to send a crew to stands out
    isBoxed: true,
    isClosed: leak.kind === "shut_valve",
  };
}
