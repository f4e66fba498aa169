// The pumps that fill tanks: the mode, why each pump runs or stands, each tank, and what the pumping has cost.

import { get } from "../api.js";
import { h, show } from "../dom.js";
import { duration, figure, HOUR, isKnown, moment, number, percent, withUnit } from "../format.js";
import { t, term } from "../language.js";
import { badge, bigFigure, flagged, notice, table, throttled, unseen, words } from "../widgets.js";
import { pumpingActions, resetButton, serviceButton } from "./pumping-actions.js";
import { pumpingCharts } from "./pumping-charts.js";

const CHARTS_EVERY = 15000; // ms
const DEMO_CHARTS_EVERY = 4000; // ms
const MODE_REASONS = {
  no_link: t("The PLC is not connected. Its own level triggers run the pumps."),
  not_granted: t("The PLC does not grant remote control."),
  plc_stalled: t("The PLC's heartbeat has stopped."),
  input_failed: t("Farpoint has no pumping plan yet, so the PLC's own level triggers run the pumps."),
};
const REASONS = {
  plan: (pump) => (pump.command ? t("The least-cost plan runs it now.") : t("The plan does not need it now.")),
  tank_low: () => t("It runs because a tank is at or near its reserve."),
  fire: () => t("It fills the tanks for a fire."),
  tank_full: () => t("It is stopped regardless of the plan, because a tank is at its maximum."),
  unavailable: (pump) =>
    pump.is_in_service ? t("The PLC reports it as unavailable.") : t("An operator has taken it out of service."),
  minimum_run: () => t("It has not yet run for its minimum time."),
  minimum_rest: () => t("It has not yet rested for its minimum time."),
  maximum_starts: () => t("It has made as many starts as are allowed in 24 hours."),
  maximum_running: () => t("No more pumps may run at once."),
};
const NEEDS = {
  none: null,
  fire: t("It is being filled for a fire."),
  low: t("It fell to its reserve, and is being refilled."),
};

const level = (metres) => withUnit(number(metres, 2), "m");

function speedText(speed) {
  if (!isKnown(speed)) return t("Not known");
  if (!speed) return t("Stopped");
  return speed < 1 ? t("Running at {speed}", { speed: percent(speed) }) : t("Running");
}

function why(pump, pumping) {
  const reason = pump.reason && REASONS[pump.reason](pump);
  if (pumping.mode !== "auto") {
    const inAuto = pump.command ? t("Auto would run it.") : t("Auto would stop it.");
    return [t("The PLC's own level triggers control this pump."), isKnown(pump.command) && [" ", inAuto]];
  }
  const time = moment(pump.next_change_at);
  const next = pump.command
    ? t("It is planned to stop at {time}.", { time })
    : t("It is planned to start at {time}.", { time });
  return [reason, pump.next_change_at && [" ", next]];
}

function pumpTable(pumping) {
  const row = (pump) => [
    pump.name,
    speedText(pump.speed),
    words(why(pump, pumping)),
    flagged(pump.starts > pump.maximum_starts ? "medium" : null, `${pump.starts} / ${pump.maximum_starts}`),
    serviceButton(pump),
  ];
  const headers = [t("Pump"), t("Now"), t("Why"), t("Starts in 24 h"), unseen(t("Service"))];
  return table({ label: t("Pumps"), headers, rows: pumping.pumps.map(row) });
}

function tankFigure(tank) {
  const isOutside = isKnown(tank.level_m) && (tank.level_m < tank.reserve_m || tank.level_m > tank.maximum_m);
  const limits = t("Reserve {reserve}, maximum {maximum}", {
    reserve: level(tank.reserve_m),
    maximum: level(tank.maximum_m),
  });
  return bigFigure({
    label: t("Level of {tank}", { tank: tank.name }),
    value: level(tank.level_m),
    note: tank.sensor_fault ? t("The transmitter has failed. This is an estimate.") : (NEEDS[tank.need] ?? limits),
    priority: tank.sensor_fault || isOutside ? "medium" : null,
  });
}

function figures({ tanks, power_kw: power, price, spending }) {
  const span = { span: duration(spending.hours * HOUR) };
  return h(
    "div.figures",
    tanks.map(tankFigure),
    bigFigure({
      label: t("Power"),
      value: withUnit(figure(power, 3), "kW"),
      note: spending.is_metered ? t("Measured") : t("From the network file's curves"),
    }),
    bigFigure({ label: t("Price of a kWh"), value: figure(price) }),
    bigFigure({ label: t("Energy cost in {span}", span), value: figure(spending.cost) }),
    bigFigure({
      label: t("Saved in {span}", span),
      value: figure(spending.saved, 3),
      note:
        spending.baseline_cost > 0 ? percent(spending.saved / spending.baseline_cost) : t("Shown after one whole day"),
    }),
  );
}

function notices(pumping) {
  const fire = pumping.fire_ends_at
    ? t("The tanks are kept full for a fire until {time}.", { time: moment(pumping.fire_ends_at) })
    : t("The tanks are kept full while a zone's fire override is on.");
  const texts = [MODE_REASONS[pumping.mode_reason_code], pumping.is_fire && fire];
  return texts.filter(Boolean).map((text) => notice("medium", text));
}

function stateCard(pumping) {
  const basis = t(
    "The saving compares the cost with buying the same energy hour by hour, as the town drew its water. It leaves out the pumps' efficiency and any demand charge.",
  );
  return [
    h(
      "div.row",
      h("h2", t("Pumping")),
      badge(term(pumping.mode), pumping.mode_reason && "medium"),
      pumpingActions(pumping),
    ),
    h("div", notices(pumping)),
    h("div", { class: !pumping.is_live && "stale" }, figures(pumping), pumpTable(pumping)),
    h("p.note", basis),
  ];
}

export function pumpingPage(state) {
  if (!state.status.has_pumping) {
    return { element: h("p.card", t("This station schedules no pumps that fill tanks.")), update() {} };
  }
  const [card, holder] = [h("section.card"), h("div")];
  const heading = h("div.row", h("h2", t("The last day, and the plan")), resetButton());
  let pumping = null;
  let charts = null;
  const interval = state.status.clock_speed > 1 ? DEMO_CHARTS_EVERY : CHARTS_EVERY;
  const updateCharts = throttled(interval, () => charts.update(pumping, state.status));

  async function update(isForced) {
    pumping = await get("pumping");
    show(card, stateCard(pumping));
    if (!charts) {
      charts = pumpingCharts(pumping);
      holder.append(charts.element);
    }
    await updateCharts(isForced);
  }
  return { element: h("div.stack", card, h("section.card.stack", heading, holder)), update };
}
