// Trends and scatter plots, drawn by uPlot. What was measured is black, and what Farpoint computed is blue.

import { COLOURS, FONT_FAMILY } from "../colours.js";
import { h, show, watchSize } from "../dom.js";
import { clock, day, isKnown, moment, number, station } from "../format.js";
import { t } from "../language.js";
import { drawMarks, drawPeriods, MARK_STRIP, markNear } from "./marks.js";

const NO_POINTS = { show: false };
const dots = (colour, size) => ({
  stroke: colour,
  paths: () => null,
  points: { show: true, size, width: 0, fill: colour, space: 0 },
});
const lone = (colour, size) => ({ show: false, size, width: 0, fill: colour, filter: lonePoints });

// In the order of drawing. Each has a swatch of the same name in console.css.
const STYLES = {
  band: { auto: false, stroke: "transparent", width: 0, points: NO_POINTS },
  reference: { stroke: COLOURS.soft, width: 1.2, dash: [6, 4], points: NO_POINTS },
  computed: { stroke: COLOURS.computedLine, width: 3, points: lone(COLOURS.computedLine, 6) },
  older: dots("#6b7682aa", 4),
  doubted: dots(COLOURS.doubted, 4),
  dots: dots(COLOURS.ink, 5),
  points: { stroke: COLOURS.ink, width: 1, points: { show: true, size: 5, width: 0, fill: COLOURS.ink, space: 0 } },
  measured: { stroke: COLOURS.ink, width: 1.2, points: lone(COLOURS.ink, 4) },
};
const AXIS_FONT = `12px ${FONT_FAMILY}`;
const AXIS = {
  stroke: COLOURS.soft,
  grid: { stroke: COLOURS.grid, width: 1 },
  ticks: { show: false },
  font: AXIS_FONT,
};
const USUAL_SHARE = 0.7;
const HEADROOM = 0.08; // of the values' range, above and below them

/** A logger's sample between two gaps has no line to show it. */
function lonePoints(plot, seriesIndex) {
  if (plot.series[seriesIndex].spanGaps) return [];
  const values = plot.data[seriesIndex];
  const isLone = (index) => isKnown(values[index]) && !isKnown(values[index - 1]) && !isKnown(values[index + 1]);
  return [...values.keys()].filter(isLone);
}

const timeTicks = (_, ticks) => ticks.map((tick) => (clock(tick) === "00:00" ? day(tick) : clock(tick)));

/** All with the same decimals. */
function valueTicks(_, ticks) {
  const decimalsOf = (tick) => String(Number(tick.toPrecision(9))).split(".")[1]?.length ?? 0;
  const decimals = Math.max(...ticks.map(decimalsOf));
  return ticks.map((tick) => number(tick, decimals));
}

/** uPlot's lines, in the order of drawing. A band is two of them. */
function linesOf(series, joinsGaps) {
  const order = Object.keys(STYLES);
  const sorted = series.toSorted((one, other) => order.indexOf(one.style) - order.indexOf(other.style));
  return sorted.flatMap(({ key, style }) => [key].flat().map((each) => ({ key: each, style, spanGaps: joinsGaps })));
}

/** Half the band's usual width. Its widest, as when the link is down, would flatten the lines. */
function usualReach([, lows, highs]) {
  const reaches = lows.map((low, index) => (isKnown(low) ? (highs[index] - low) / 2 : null)).filter(isKnown);
  return reaches.sort((one, other) => one - other)[Math.floor(USUAL_SHARE * reaches.length)] ?? 0;
}

function valueRange({ leastSpan, decimals, fromZero, hasBand }) {
  return (plot, low, high) => {
    if (low === null) return [0, 1];
    const forBand = hasBand ? usualReach(plot.data) : 0;
    const room = Math.max((leastSpan - (high - low)) / 2, (high - low) * HEADROOM + forBand, 10 ** -decimals);
    return fromZero && low >= 0 ? [0, high + Math.max(room, high * HEADROOM)] : [low - room, high + room];
  };
}

/**
 * `series` are `{ key, label, style }`, and a band's key is `[low, high]`. Rows are objects with `x` and those keys.
 * With no `xLabel`, x is time. Charts of one `group` share their cursor.
 */
export function chart({ title, series, decimals = 1, xLabel, leastSpan = 0, fromZero = false, height = 170, group }) {
  const isTrend = !xLabel;
  const lines = linesOf(series, !isTrend);
  const heading = h("h3", title);
  const legend = h("div.chart-legend");
  const holder = h("div.chart", { role: "img", "aria-label": title });
  let shown = { rows: [], marks: [], periods: [] };

  function legendItem({ key, label, style }, row) {
    const hasValue = row && style !== "band" && isKnown(row[key]);
    return h("span", h("i.swatch", { class: style }), label, hasValue && h("b", number(row[key], decimals)));
  }

  function showLegend() {
    const row = shown.rows[plot.cursor.idx];
    const mark = row && isTrend && markNear(plot, shown.marks, plot.cursor.left);
    const place = row && (isTrend ? moment(row.x) : `${xLabel} ${number(row.x, 1)}`);
    const hasData = ({ key }) => shown.rows.some((each) => isKnown(each[[key].flat()[0]]));
    show(
      legend,
      !shown.rows.length && t("No data."),
      series.filter(hasData).map((each) => legendItem(each, row)),
      place && h("span.place", place),
    );
    holder.title = mark?.text ?? "";
  }

  const xAxis = isTrend ? { values: timeTicks } : { label: xLabel, labelSize: 18, labelFont: AXIS_FONT };
  const hasBand = lines[0].style === "band";
  const options = {
    width: 300,
    height,
    padding: [MARK_STRIP, 20, 0, 0],
    legend: { show: false },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), station.timezone),
    scales: { x: { time: isTrend }, y: { range: valueRange({ leastSpan, decimals, fromZero, hasBand }) } },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false }, sync: group && { key: group } },
    axes: [
      { ...AXIS, size: 24, space: 62, ...xAxis },
      { ...AXIS, size: 50, space: 24, values: valueTicks },
    ],
    series: [{}, ...lines.map(({ style, spanGaps }) => ({ ...STYLES[style], spanGaps }))],
    bands: hasBand ? [{ series: [2, 1], fill: COLOURS.band }] : [],
    hooks: {
      drawClear: [(it) => drawPeriods(it, shown.periods)],
      draw: [(it) => drawMarks(it, shown.marks)],
      setCursor: [() => showLegend()],
    },
  };
  const plot = new uPlot(options, [[], ...lines.map(() => [])], holder);
  watchSize(
    holder,
    () => plot.setSize({ width: holder.clientWidth, height }),
    () => plot.destroy(),
  );
  showLegend();

  return {
    element: h("div.figure", heading, holder, legend),
    /**
     * `span` is the range of x, by default that of the rows. `marks` and `periods` are as in marks.js.
     * A `remark` follows the title.
     */
    draw(rows, { span, marks = [], periods = [], newTitle = title, remark = null } = {}) {
      const sorted = rows.filter((row) => isKnown(row.x)).sort((one, other) => one.x - other.x);
      shown = { rows: sorted, marks, periods };
      const column = (key) => sorted.map((row) => (isKnown(row[key]) ? row[key] : null));
      plot.setData([column("x"), ...lines.map(({ key }) => column(key))], !span);
      if (span) plot.setScale("x", { min: span[0], max: span[1] });
      show(heading, newTitle, remark && [" ", h("small", remark)]);
      holder.setAttribute("aria-label", sorted.length ? newTitle : `${newTitle}: ${t("No data.")}`);
      showLegend();
    },
  };
}

/** With an empty row in each gap, so that no line is drawn where nothing was recorded. */
export function withGaps(rows, longestStep) {
  return rows.flatMap((row, index) => {
    const followsGap = index > 0 && row.x - rows[index - 1].x > longestStep;
    return followsGap ? [{ x: row.x - longestStep / 2 }, row] : [row];
  });
}
