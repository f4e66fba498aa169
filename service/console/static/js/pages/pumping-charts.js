// The pumping's charts, on one time axis: the prices, each tank's level and each pump's speed, past and planned.

import { get, segment } from "../api.js";
import { chart, withGaps } from "../charts/chart.js";
import { COLOURS } from "../colours.js";
import { h } from "../dom.js";
import { DAY, seconds } from "../format.js";
import { t } from "../language.js";

const POINTS = 300;
const GAP_STEPS = 2.5; // with no sample, before the line is broken
const GROUP = "pumping";
const MEASURED = { key: "measured", label: t("Measured"), style: "measured" };
const PLANNED = { key: "planned", label: t("Planned"), style: "computed" };

const inSeconds = (step) => ({ ...step, start: seconds(step.start), end: seconds(step.end) });

/** A step's value holds from its start to its end. */
const stepRows = (steps, key, pick) =>
  steps.flatMap((step) => [step.start, step.end - 1].map((x) => ({ x, [key]: pick(step) })));

/** The steps in which any pump runs, joined where they touch. */
function pumpingPeriods(steps) {
  const periods = [];
  for (const { start, end } of steps.filter((step) => Object.values(step.speeds).some(Boolean))) {
    if (periods.at(-1)?.end === start) periods.at(-1).end = end;
    else periods.push({ start, end, label: t("Pumping"), wash: COLOURS.band });
  }
  return periods;
}

/** `scale` turns the tag's own unit into the chart's. */
async function pastRows(tag, end, cycle, scale = 1) {
  const trend = await get(`tags/${segment(tag)}/history?span_s=${DAY}&points=${POINTS}`);
  const rows = trend.items.map((item) => ({ x: seconds(item.time), measured: item.value * scale }));
  return withGaps(
    rows.filter(({ x }) => x <= end),
    GAP_STEPS * Math.max(trend.step_s, cycle),
  );
}

export function pumpingCharts({ tanks, pumps }) {
  const shared = { group: GROUP, height: 150 };
  const limits = [
    { key: "reserve", label: t("Reserve"), style: "reference" },
    { key: "maximum", label: t("Maximum"), style: "reference" },
  ];
  const price = chart({
    ...shared,
    title: t("Price of a kWh"),
    decimals: 3,
    fromZero: true,
    series: [{ key: "price", label: t("Price"), style: "measured" }],
  });
  const tankCharts = tanks.map(({ name }) =>
    chart({
      ...shared,
      title: `${t("Level of {tank}", { tank: name })} (m)`,
      decimals: 2,
      series: [MEASURED, PLANNED, ...limits],
    }),
  );
  const pumpCharts = pumps.map(({ name }) =>
    chart({
      ...shared,
      height: 100,
      title: `${t("Speed of {pump}", { pump: name })} (%)`,
      decimals: 0,
      fromZero: true,
      leastSpan: 100,
      series: [MEASURED, PLANNED],
    }),
  );

  async function update(pumping, status) {
    const plan = await get("pumping/plan");
    const now = seconds(status.time);
    const steps = plan.items.map(inSeconds);
    const span = [now - DAY, steps.at(-1)?.end ?? now];
    const marks = [{ time: now, sign: "▼", text: t("Now") }];
    const ahead = steps.filter(({ end }) => end > now).map((step) => ({ ...step, start: Math.max(step.start, now) }));
    const pastPrices = plan.past_prices.map(inSeconds);
    const prices = stepRows([...pastPrices, ...steps], "price", (step) => step.price);
    price.draw(prices, { span, marks, periods: pumpingPeriods(ahead) });

    async function drawTank(tank, index) {
      const past = await pastRows(tank.level_tag, now, status.cycle_s, tank.level_tag_m);
      const planned = ahead.map((step) => ({ x: step.end, planned: step.levels_m[tank.name] }));
      const start = { x: now + 1, planned: ahead.length ? tank.level_m : null };
      const rows = [{ x: span[0] }, ...past, start, ...planned];
      const withLimits = rows.map((row) => ({ ...row, reserve: tank.reserve_m, maximum: tank.maximum_m }));
      tankCharts[index].draw(withLimits, { span, marks });
    }
    async function drawPump(pump, index) {
      const past = await pastRows(pump.speed_tag, now - 1, status.cycle_s, 100 * pump.speed_tag_ratio);
      const planned = stepRows(ahead, "planned", (step) => 100 * step.speeds[pump.name]);
      pumpCharts[index].draw([...past, ...planned], { span, marks });
    }
    await Promise.all([...pumping.tanks.map(drawTank), ...pumping.pumps.map(drawPump)]);
  }
  const elements = [price, ...tankCharts, ...pumpCharts].map(({ element }) => element);
  return { element: h("div.stack", elements), update };
}
