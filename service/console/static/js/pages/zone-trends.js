// A zone's trends, and tomorrow's schedule.

import { get, part } from "../api.js";
import { chart, columnsOf } from "../charts.js";
import { h, show } from "../dom.js";
import { inUnit, pressureDecimals, seconds } from "../format.js";
import { t } from "../language.js";
import { choices, throttled } from "../widgets.js";

const HOUR = 3600, DAY = 24 * HOUR;
const SPANS = [[HOUR, t("1 h")], [6 * HOUR, t("6 h")], [DAY, t("1 day")], [7 * DAY, t("1 week")], [30 * DAY, t("1 month")]];

/** With an empty row in each gap, so that no line is drawn where nothing was recorded. */
function withGaps(rows, longest) {
  return rows.flatMap((row, index) => (index && row[0] - rows[index - 1][0] > longest ? [[row[0] - longest / 2], row] : [row]));
}

export function zoneTrends(state, { name, pressure_unit: unit, flow_unit: flowUnit }) {
  const pressures = { decimals: pressureDecimals(unit), leastSpan: 4 / unit.factor }, titled = (title, { name }) => `${title} (${name})`;
  const end = chart(titled(t("End pressure"), unit), [[t("Measured"), "main"], [t("Predicted"), "second"], [t("Target"), "reference"]], pressures);
  const outlet = chart(titled(t("Outlet"), unit), [[t("Setpoint"), "main"], [t("Measured"), "second"]], pressures);
  const flow = chart(titled(t("Flow"), flowUnit), [[t("Measured"), "main"]], { decimals: flowUnit.factor > 0.01 ? 3 : 1 });
  const ahead = chart(titled(t("Next 24 hours"), unit), [[t("Setpoint"), "main"]], pressures);
  const [buttons, note] = [h("div.row"), h("p.note")];
  let span = DAY;

  const update = throttled(state.status.clock_speed > 1 ? 4000 : 15000, async () => {
    show(buttons, h("h2", t("Trends of {zone}", { zone: name })), choices(SPANS, span, (chosen) => ((span = chosen), update(true))));
    const [trend, schedule] = await Promise.all([get(`zones/${part(name)}/history?span_s=${span}&points=750`), get(`zones/${part(name)}/schedule`)]);
    const draw = (plot, keys, keyUnit) => {
      const rows = trend.items.map((item) => [seconds(item.time), ...keys.map((key) => inUnit(item[key], keyUnit))]);
      const longest = 2.5 * Math.max(trend.step_s, state.status.cycle_s, span > DAY ? 900 : 0);
      plot.draw(columnsOf(withGaps(rows, longest), keys.length + 1), [seconds(trend.start), seconds(trend.end)]);
    };
    draw(end, ["end_pressure_m", "predicted_end_pressure_m", "target_m"], unit);
    draw(outlet, ["setpoint_m", "outlet_pressure_m"], unit);
    draw(flow, ["flow_m3_s"], flowUnit);
    ahead.draw(columnsOf(schedule.items.map((item) => [seconds(item.time), inUnit(item.setpoint_m, unit)]), 2));
    show(note, !schedule.items.length && t("There is a schedule once a day of flow has been seen."));
  });
  const charts = h("div.columns", end.element, outlet.element, flow.element, h("div", ahead.element, note));
  return { name, element: h("section.card.stack", buttons, charts), update };
}
