// The demo's buttons, which set off mishaps in its simulated station.

import { send } from "./api.js";
import { h, show } from "./dom.js";
import { t } from "./language.js";
import { button } from "./widgets.js";

const MISHAPS = {
  "closed-main": t("Close a main"),
  "open-hydrant": t("Open a hydrant"),
  burst: t("Burst a pipe"),
  "cut-telemetry": t("Cut telemetry"),
  "shut-cock": t("Shut a sensor's cock"),
  "late-logger": t("Delay a logger"),
  "worn-valve": t("Wear the valve"),
  "stopped-plc": t("Stop the PLC"),
};

export function showMishaps(holder, active) {
  async function toggle(name) {
    const answer = await send("PUT", `demo/${name}`, { on: !active.includes(name) });
    showMishaps(holder, answer.active);
  }
  const mishapButton = ([name, label]) =>
    button(label, () => toggle(name), { "aria-pressed": String(active.includes(name)) });
  show(holder, h("b", t("Demo")), Object.entries(MISHAPS).map(mishapButton));
}
