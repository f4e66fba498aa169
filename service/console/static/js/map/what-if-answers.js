// The model's answers to what-if, in words.

import { h } from "../dom.js";
import { clock, flow, pressure, seconds, volume } from "../format.js";
import { t } from "../language.js";
import { button, facts, notice, table } from "../widgets.js";

const MOST_CUSTOMERS = 4;
const SAME_SETPOINT = 0.1; // m
const WARNINGS = {
  unbalanced: t("The solver failed to converge at some steps, so this answer may be wrong."),
  draw_fails: t("At some hours, the network cannot supply this flow."),
  negative_pressure: t(
    "Some pressures are under zero, so the demand cannot be met, and the other pressures shown are too low.",
  ),
};

function zoneNeed(need, zones) {
  const unit = zones.find(({ name }) => name === need.zone)?.pressure_unit;
  const values = {
    zone: need.zone,
    needed: pressure(need.needed_setpoint_m, unit),
    before: pressure(need.needed_before_m, unit),
  };
  if (need.needed_setpoint_m === null)
    return notice("high", t("No setpoint would give {zone} enough pressure.", values));
  if (need.needed_before_m !== null && Math.abs(need.needed_setpoint_m - need.needed_before_m) < SAME_SETPOINT)
    return null;
  if (!need.is_within_maximum)
    return notice("high", t("{zone} would need a setpoint of {needed}, which is over its maximum.", values));
  return h("p", t("{zone} would need a setpoint of up to {needed}, against {before} without the change.", values));
}

const isShortAnyway = (customer) => customer.lowest_before_m !== null && customer.lowest_before_m < customer.required_m;

function shortWords({ short, short_count: count }) {
  const anyway = short.filter(isShortAnyway).length;
  if (anyway === count)
    return h(
      "p",
      t("{count} customer nodes would be short of pressure even without the change. The change adds none.", { count }),
    );
  return notice(
    "medium",
    [
      t("Customer nodes short of pressure in the next 24 hours: {count}.", { count }),
      anyway > 0 ? t("Of those, {count} would be short anyway.", { count: anyway }) : "",
    ].join(" "),
  );
}

function customerTable(outcome, status, explorer) {
  const row = (customer) => [
    button(customer.node, () => explorer.reveal(explorer.network.node(customer.node)), { class: "link" }),
    customer.lowest_m === null ? t("cut off") : pressure(customer.lowest_m),
    pressure(customer.lowest_before_m),
    clock(seconds(status.time) + customer.first_after_s),
  ];
  const rows = [
    ...outcome.cut_off,
    ...outcome.short.filter((each) => !isShortAnyway(each)),
    ...outcome.short.filter(isShortAnyway),
  ]
    .slice(0, MOST_CUSTOMERS)
    .map(row);
  return (
    rows.length > 0 &&
    table({ label: t("The worst off"), headers: [t("Node"), t("Lowest"), t("Before"), t("At")], rows })
  );
}

export function outcomeAnswer(outcome, { status, zones }, explorer) {
  const cutOff = { count: outcome.cut_off_count, volume: volume(outcome.cut_off_demand_m3) };
  return [
    outcome.cut_off_count > 0 &&
      notice("high", t("Customer nodes cut off: {count}. They would go without {volume} in 24 hours.", cutOff)),
    outcome.short_count > 0 && shortWords(outcome),
    outcome.cut_off_count + outcome.short_count === 0 &&
      h("p", t("No customer would be short of pressure in the next 24 hours.")),
    outcome.zones.map((need) => zoneNeed(need, zones)),
    customerTable(outcome, status, explorer),
    outcome.warning_codes.map((code) => notice("low", WARNINGS[code])),
  ];
}

export function fireFlowAnswer({ node, residual_pressure_m: residual, now, at_peak: atPeak }) {
  return [
    h("h3", t("Fire flow at {node}", { node })),
    facts([
      [t("Now"), h("b", flow(now.flow_m3_s))],
      [t("At peak demand"), h("b", flow(atPeak.flow_m3_s))],
      [t("Limited by"), atPeak.limiting_node],
    ]),
    h(
      "p.note",
      t("This much can be drawn with {pressure} left at every customer, before the outlet pressure is raised.", {
        pressure: pressure(residual),
      }),
    ),
  ];
}
