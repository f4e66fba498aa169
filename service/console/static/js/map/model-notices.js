// What the model says of its latest run: changes that it has noticed in the network, and reasons to doubt it.
// `summary` is the answer of /network. A change shows here within minutes, and among the leaks only if it lasts.

import { flow, pressure } from "../format.js";
import { t } from "../language.js";
import { notice } from "../widgets.js";

// By warning code. Those that are null are worded below from their own fields, or matter only to the model's engineer.
const CHANGES = {
  outflow: null,
  shut_pipe: null,
  valve_setting: t("The pressures suggest that a pressure valve is not at the setting that the network file gives."),
  valve_restored: t("The pressures suggest that a valve is back in the position that the network file gives."),
  leak_stopped: t("The pressures suggest that a leak has stopped."),
};
const DOUBTS = {
  plain_estimate: t(
    "The model's estimate is far from a plain cross-check, so the map shows rougher pressures instead.",
  ),
  false_boundary: t(
    "A measured head or valve pressure is not used, because the other readings contradict it. Check its tag.",
  ),
  solver: t("The hydraulic solver gave a warning, so some values may be wrong."),
  missing_tags: t("Some measurements are missing, so the model uses earlier values."),
  inflow_unmatched: t("The model cannot match the metered inflow. Check the meters."),
  impossible_value: t("A tag gives an impossible value, and is not used. Check its unit and its instrument."),
  implausible: t(
    "Some sensors are not used, because their readings have never been close to the model's. Check their tags' units.",
  ),
  misfit: null,
  simulated_levels: null,
  lowest_unwatched: null,
  file: null,
};

const textsOf = (summary, byCode) => summary.warning_codes.map((code) => byCode[code]).filter(Boolean);

function outflowText({ node, flow_m3_s: rate }) {
  return t("About {flow} more than usual is being drawn at or near {node}.", { flow: flow(rate), node });
}

export function changeNotices(summary) {
  const { outflows, shut_pipe: pipe } = summary;
  const abnormal = outflows.map(outflowText);
  if (pipe) abnormal.push(t("The pressures suggest that a main is shut, at or near {pipe}.", { pipe }));
  return [
    ...abnormal.map((text) => notice("medium", text)),
    ...textsOf(summary, CHANGES).map((text) => notice("low", text)),
  ];
}

export function changeMarkers(network, { outflows, shut_pipe: pipe }) {
  const look = { priority: "medium", isBoxed: true };
  const markers = outflows.map(({ node, flow_m3_s: rate }) => ({
    ...look,
    element: network.node(node),
    symbol: "leak",
    text: `+${flow(rate)}`,
  }));
  if (pipe) markers.push({ ...look, element: network.link(pipe), text: t("Shut?") }); // the map draws it shut already
  return markers;
}

export function doubtNotices(summary) {
  const texts = textsOf(summary, DOUBTS);
  if (summary.misfit) {
    const values = { gap: pressure(Math.abs(summary.misfit.model_less_measured_m)), node: summary.misfit.node };
    texts.push(
      t(
        "The model and the sensor at {node} differ by {gap}. Unless the sensor is faulty, the map's pressures there are wrong.",
        values,
      ),
    );
  }
  return texts.map((text) => notice("medium", text));
}
