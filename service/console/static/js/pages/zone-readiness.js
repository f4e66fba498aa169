// "Ready for auto?": what a zone in shadow mode has shown so far, and what it has still to show.

import { h } from "../dom.js";
import { duration, flow, HOUR, pressure } from "../format.js";
import { t } from "../language.js";
import { badge, table, words } from "../widgets.js";

const MARKS = {
  shown: () => `✓ ${t("good")}`,
  waiting: () => h("span.medium", `◆ ${t("not yet")}`),
  note: () => h("small", t("note")),
};

const markOf = (isShown) => (isShown ? "shown" : "waiting");

function flowCheck(end, unit) {
  if (end.lowest_flow_m3_s === null) return { mark: "waiting", text: t("No sample has been learned from yet.") };
  const seen = t("From {low} to {high}, over {span}.", {
    low: flow(end.lowest_flow_m3_s, unit),
    high: flow(end.highest_flow_m3_s, unit),
    span: duration(end.hours_seen * HOUR),
  });
  const wanted = !end.has_seen_enough && t("Farpoint needs a whole day of readings, with its night and its peak.");
  return { mark: markOf(end.has_seen_enough), text: [seen, " ", wanted] };
}

function answerCheck(end) {
  if (end.symptom || end.trust === "distrusted")
    return { mark: "waiting", text: t("The sensor has failed a check. See the alarms.") };
  if (end.has_answered) return { mark: "shown", text: t("Its pressure has followed the outlet or the flow.") };
  return { mark: "waiting", text: t("Its pressure has not been seen to follow the outlet or the flow.") };
}

function delayCheck({ delay_s: delay, is_delay_measured: isMeasured }) {
  if (delay === null) return { mark: "note", text: t("No delay has been noticed so far.") };
  if (!delay) return { mark: "shown", text: t("Measured: its samples are on time.") };
  const span = { span: duration(delay) };
  return isMeasured
    ? { mark: "shown", text: t("Measured: {span}. Control allows for this delay.", span) }
    : { mark: "note", text: t("Configured: {span}.", span) };
}

function predictionCheck({ prediction_error_m: error, predicts_well: isGood }, unit) {
  if (error === null) return { mark: "waiting", text: t("No prediction has been checked yet.") };
  const seen = t("{error} on average.", { error: pressure(error, unit, 1) });
  return {
    mark: markOf(isGood),
    text: [seen, " ", !isGood && t("It should be within {most}.", { most: pressure(1, unit) })],
  };
}

function handshakeChecks({
  heartbeat,
  plc_heartbeat: plcHeartbeat,
  remote_enable: remoteEnable,
  working_setpoint: working,
}) {
  const unset = { mark: "note", text: t("No tag is configured.") };
  const seenOr = (isSeen, seen, unseen, markIfUnseen) =>
    isSeen ? { mark: "shown", text: seen } : { mark: markIfUnseen, text: unseen };
  return [
    [
      t("Farpoint's heartbeat"),
      heartbeat
        ? {
            mark: "note",
            text: t("It is configured. Test that the PLC returns to its own setpoint when the heartbeat stops."),
          }
        : { mark: "waiting", text: t("No tag is configured, so the PLC could not tell that Farpoint had stopped.") },
    ],
    [
      t("The PLC's heartbeat"),
      plcHeartbeat === null ? unset : seenOr(plcHeartbeat, t("It is counting."), t("It is not counting."), "waiting"),
    ],
    [
      t("Remote control"),
      remoteEnable === null
        ? unset
        : seenOr(remoteEnable, t("The PLC has granted it."), t("The PLC has not granted it yet."), "note"),
    ],
    [
      t("The PLC's setpoint"),
      working === null ? unset : seenOr(working, t("It has been read."), t("It has not been read yet."), "note"),
    ],
  ];
}

/** `[label, { mark, text }]` for each. */
function checksOf(zone, readiness) {
  const named = (label, end) => (readiness.end_points.length > 1 ? `${label} (${end.name})` : label);
  const ofEndPoint = (end) => [
    [named(t("Range of flow"), end), flowCheck(end, zone.flow_unit)],
    !end.is_modelled && [named(t("The sensor responds"), end), answerCheck(end)],
    !end.is_modelled && [named(t("The sensor's delay"), end), delayCheck(end)],
  ];
  return [
    ...readiness.end_points.flatMap(ofEndPoint).filter(Boolean),
    [t("Prediction error"), predictionCheck(readiness, zone.pressure_unit)],
    ...handshakeChecks(readiness.handshake),
  ];
}

export function readinessPanel(zone, readiness) {
  const rows = checksOf(zone, readiness).map(([label, { mark, text }]) => [label, MARKS[mark](), words(text)]);
  return h(
    "div.readiness",
    h(
      "div.row",
      h("h3", t("Ready for auto?")),
      readiness.is_ready ? badge(`✓ ${t("Yes")}`) : badge(t("Not yet"), "medium"),
    ),
    table({ label: t("Ready for auto?"), headers: [t("Item"), t("State"), t("So far")], rows }),
  );
}

/** For the dialog that puts a zone in auto. Nothing is refused: it is the operator's decision. */
export function readinessWarning(zone, readiness) {
  const waiting = readiness ? checksOf(zone, readiness).filter(([, { mark }]) => mark === "waiting") : [];
  return (
    waiting.length > 0 &&
    h(
      "div.medium.warnings",
      h("b", `◆ ${t("These checks have not passed yet:")}`),
      h(
        "ul",
        waiting.map(([label]) => h("li", label)),
      ),
    )
  );
}
