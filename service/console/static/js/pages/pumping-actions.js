// What an operator can do to the pumps that fill tanks.

import { segment, send } from "../api.js";
import { change, numberField } from "../dialogs.js";
import { h } from "../dom.js";
import { HOUR } from "../format.js";
import { t, term } from "../language.js";
import { button, choices } from "../widgets.js";

const MODES = [
  ["auto", t("Auto")],
  ["shadow", t("Shadow")],
];
const MEANINGS = {
  auto: t("Farpoint will start and stop the pumps by its plan."),
  shadow: t("Farpoint will stop writing, and the PLC's own level triggers will run the pumps."),
};

function setMode(mode) {
  change({
    title: t("Put the pumping in {mode} mode?", { mode: term(mode) }),
    content: h("p", MEANINGS[mode]),
    act: () => send("PUT", "pumping/mode", { mode }),
  });
}

function startFire() {
  change({
    title: t("Fill the tanks for a fire?"),
    content: [
      h("p", t("In auto, every available pump will run until its tank is full, whatever the price.")),
      numberField(t("Hours (empty for as long as allowed)"), "hours", { min: 0.01, required: false }),
    ],
    act: ({ hours }) => send("PUT", "pumping/overrides/fire", { duration_s: hours ? hours * HOUR : null }),
  });
}

function endFire() {
  change({ title: t("End the tanks' fire override?"), act: () => send("DELETE", "pumping/overrides/fire") });
}

export function pumpingActions(pumping) {
  const isOn = Boolean(pumping.fire_ends_at);
  return h(
    "div.row.push",
    choices({ label: t("Mode"), options: MODES, chosen: pumping.requested_mode, choose: setMode }),
    button(t("Fire"), isOn ? endFire : startFire, { "aria-pressed": String(isOn) }),
  );
}

export function serviceButton({ name, is_in_service: isInService }) {
  const warning = t(
    "Farpoint will stop the pump and plan without it. This does not isolate the pump: the PLC can still start it.",
  );
  const toggle = () =>
    change({
      title: isInService
        ? t("Take {pump} out of service?", { pump: name })
        : t("Put {pump} back in service?", { pump: name }),
      content: isInService && h("p", warning),
      act: () => send("PUT", `pumping/pumps/${segment(name)}/service`, { in_service: !isInService }),
    });
  return button(isInService ? t("Take out of service") : t("Put back in service"), toggle, { "data-pump": name });
}

export function resetButton() {
  const meaning = t(
    "Farpoint will forget the demand and the pumps' wear, and take each tank's present level reading as correct. Do this after a level transmitter has been recalibrated.",
  );
  const reset = () =>
    change({
      title: t("Reset what the pumping has learned?"),
      content: h("p", meaning),
      act: () => send("POST", "pumping/reset"),
    });
  return h("div.choices.push", button(t("Reset learning"), reset));
}
