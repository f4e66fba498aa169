// Laboratory samples of TTHM: the list, adding one and removing one.

import { send } from "../api.js";
import { change, field, numberField, optionalNumber } from "../dialogs.js";
import { h } from "../dom.js";
import { figure, localTime, moment } from "../format.js";
import { t } from "../language.js";
import { button, table, unseen } from "../widgets.js";

function addSample(status) {
  function act({ time, node, tthm, temperature, ph }) {
    const sample = {
      time,
      node: node.trim(),
      tthm_ug_l: Number(tthm),
      temperature_c: optionalNumber(temperature),
      ph: optionalNumber(ph),
    };
    return send("POST", "quality/samples", { samples: [sample] });
  }
  const content = [
    field(t("Time"), "time", { type: "datetime-local", value: localTime(status.time) }),
    field(t("Node"), "node"),
    numberField("TTHM (µg/L)", "tthm", { min: 0 }),
    numberField(t("Temperature (°C)"), "temperature", { required: false }),
    numberField("pH", "ph", { required: false }),
  ];
  change({ title: t("Add a laboratory sample"), content, act });
}

function removeSample({ id, node, time }) {
  const content = h("p", `${node}, ${moment(time)}`);
  change({ title: t("Remove this sample?"), content, act: () => send("DELETE", `quality/samples/${id}`) });
}

export function laboratorySamples(status, samples) {
  const row = (sample) => [
    moment(sample.time),
    sample.node,
    `${figure(sample.tthm_ug_l)} µg/L`,
    button(t("Remove"), () => removeSample(sample)),
  ];
  return [
    h(
      "div.row",
      h("h2", t("Laboratory samples")),
      button(t("Add a sample"), () => addSample(status), { class: "push" }),
    ),
    table({
      label: t("Laboratory samples"),
      headers: [t("Time"), t("Node"), "TTHM", unseen(t("Action"))],
      rows: samples.map(row),
    }),
  ];
}
