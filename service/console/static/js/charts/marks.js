// What a trend shows on its time axis: marks at moments, and shaded periods.
// A mark is `{ time, sign, priority, text, startsPeriod }`, and a period `{ start, end, label, wash }`.

import { COLOURS, FONT_FAMILY } from "../colours.js";

export const MARK_STRIP = 15; // px above the plot, for the signs
const SIGN_WIDTH = 10; // px
const NEAR = 6; // px within which the cursor is on a mark

const canvasX = (plot, time) => plot.valToPos(time, "x", true);

/** The most urgent is the lowest. */
const rankOf = ({ priority }) => ["high", "medium", "low", undefined].indexOf(priority);

function setFont(pen, size) {
  pen.font = `${size * devicePixelRatio}px ${FONT_FAMILY}`;
}

export function drawPeriods(plot, periods) {
  const { ctx: pen, bbox: box } = plot;
  const inset = 3 * devicePixelRatio;
  pen.save();
  setFont(pen, 11);
  pen.textAlign = "left";
  pen.textBaseline = "top";
  for (const { start, end, label, wash } of periods) {
    const left = Math.max(canvasX(plot, start), box.left);
    const right = Math.min(canvasX(plot, end), box.left + box.width);
    if (!(right >= left)) continue;
    pen.fillStyle = wash;
    pen.fillRect(left, box.top, Math.max(right - left, 2), box.height);
    pen.fillStyle = COLOURS.soft;
    if (pen.measureText(label).width + 2 * inset < right - left) pen.fillText(label, left + inset, box.top + inset);
  }
  pen.restore();
}

export function drawMarks(plot, marks) {
  const { ctx: pen, bbox: box } = plot;
  pen.save();
  setFont(pen, 11);
  pen.textAlign = "center";
  pen.textBaseline = "bottom";
  pen.lineWidth = devicePixelRatio;
  pen.setLineDash([2 * devicePixelRatio, 3 * devicePixelRatio]);
  const signed = []; // where there is a sign already; one on top of another could not be read
  for (const { time, sign, priority, startsPeriod } of marks.toSorted((one, other) => rankOf(one) - rankOf(other))) {
    const x = Math.round(canvasX(plot, time)) + 0.5;
    if (!(x >= box.left && x <= box.left + box.width + 1)) continue;
    pen.fillStyle = pen.strokeStyle = COLOURS[priority] ?? COLOURS.soft;
    if (signed.every((other) => Math.abs(other - x) >= SIGN_WIDTH * devicePixelRatio)) {
      pen.fillText(sign, x, box.top);
      signed.push(x);
    }
    if (startsPeriod) continue;
    pen.beginPath();
    pen.moveTo(x, box.top);
    pen.lineTo(x, box.top + box.height);
    pen.stroke();
  }
  pen.restore();
}

/** `left` is the cursor's, in px from the plot's edge. */
export const markNear = (plot, marks, left) =>
  marks.find(({ time }) => Math.abs(plot.valToPos(time, "x") - left) <= NEAR);
