// Trends and scatter plots, drawn by uPlot in greys that differ by weight and dash as well as by shade.

import { h } from "./dom.js";
import { clock, day, moment, number, station } from "./format.js";
import { t } from "./language.js";

export const STYLES = {
  main: { stroke: "#1d242b", width: 1.8 },
  second: { stroke: "#97a1ab", width: 1.4 },
  reference: { stroke: "#55606b", width: 1.2, dash: [6, 4] },
  dots: { stroke: "#37424d", paths: () => null, points: { show: true, size: 4, fill: "#37424d", space: 0 } },
};
const AXIS = { stroke: "#55606b", grid: { stroke: "#e1e4e8", width: 1 }, ticks: { show: false }, font: "12px system-ui" };
const HEIGHT = 170;

/** `series` are `[label, style]`. With no `xLabel`, x is time. */
export function chart(title, series, { decimals = 1, xLabel, leastSpan = 0 } = {}) {
  const holder = h("div.chart");
  const dated = (_, ticks) => ticks.map((tick) => (clock(tick) === "00:00" ? day(tick) : clock(tick)));
  const range = (_, low, high) => {
    const room = Math.max((leastSpan - (high - low)) / 2, (high - low) * 0.08, 10 ** -decimals);
    return low === null ? [0, 1] : [low - room, high + room];
  };
  const plot = new uPlot({
    width: 300,
    height: HEIGHT,
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), station.timezone),
    scales: { x: { time: !xLabel }, y: { range } },
    cursor: { drag: { x: false, y: false } },
    axes: [{ ...AXIS, size: 26, space: 62, ...(xLabel ? { label: xLabel, labelSize: 16, labelFont: AXIS.font } : { values: dated }) }, { ...AXIS, size: 48 }],
    series: [
      { label: xLabel ?? t("Time"), value: (_, x) => (xLabel ? number(x, 1) : moment(x)) },
      ...series.map(([label, style]) => ({ label, points: { show: false }, value: (_, y) => number(y, decimals), ...STYLES[style] })),
    ],
  }, [[], ...series.map(() => [])], holder);
  let wasShown = false;
  const resizing = new ResizeObserver(() => {
    const width = holder.clientWidth;
    wasShown ||= width > 0;
    if (width) requestAnimationFrame(() => holder.isConnected && plot.setSize({ width, height: HEIGHT }));
    else if (wasShown && !holder.isConnected) resizing.disconnect(), plot.destroy();
  });
  resizing.observe(holder);
  return {
    element: h("div", h("h3", title), holder),
    draw(columns, span) {
      plot.setData(columns, !span);
      if (span) plot.setScale("x", { min: span[0], max: span[1] });
    },
  };
}

/** Rows of `[x, y, ...]` as columns, in the order of x. */
export function columnsOf(rows, width) {
  const sorted = rows.filter(([x]) => x !== null).sort((one, other) => one[0] - other[0]);
  return Array.from({ length: width }, (_, index) => sorted.map((row) => row[index] ?? null));
}
