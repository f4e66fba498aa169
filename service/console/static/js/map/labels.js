// Text on the map. A label takes the first free place beside its point, and is left out if there is none.

import { COLOURS, FONT_FAMILY } from "../colours.js";

const LINE_HEIGHT = 16; // px
const PADDING = 3; // px at each end
const FAR_GAP = 36; // px from its point, for a boxed label that has no room beside it
const LONGEST_TEXT = 36; // characters
const BUTTONS = { width: 50, height: 112 }; // px at the top right, where the buttons lie over the map
const SIDES = [
  [1, 0],
  [-1, 0],
  [0, -1],
  [0, 1],
  [1, -1],
  [-1, -1],
  [1, 1],
  [-1, 1],
];

const overlap = (one, other) =>
  one.left < other.left + other.width &&
  other.left < one.left + one.width &&
  one.top < other.top + other.height &&
  other.top < one.top + one.height;

export class Labels {
  constructor(viewport) {
    this.viewport = viewport;
    this.taken = [{ left: viewport.width - BUTTONS.width, top: 0, ...BUTTONS }];
    this.wanted = [];
  }

  /** Keeps labels off a symbol. */
  reserve({ x, y }, radius) {
    this.taken.push({ left: x - radius, top: y - radius, width: 2 * radius, height: 2 * radius });
  }

  isFree({ x, y }, radius) {
    return this.#fits({ left: x - radius, top: y - radius, width: 2 * radius, height: 2 * radius });
  }

  /** The lowest `rank` chooses its place first. A boxed label is for what must be seen. */
  add({ x, y }, text, { rank, priority = null, isBoxed = false, isBold = isBoxed, gap = 12, colour = COLOURS.ink }) {
    const shown = text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT - 1)}…` : text;
    this.wanted.push({ x, y, text: shown, rank, priority, isBoxed, isBold, gap, colour });
  }

  draw(pen) {
    pen.textAlign = "left";
    pen.textBaseline = "middle";
    pen.lineJoin = "round";
    for (const label of this.wanted.sort((one, other) => one.rank - other.rank)) {
      pen.font = `${label.isBold ? "bold 12px" : "11.5px"} ${FONT_FAMILY}`;
      const box = this.#placeFor(label, pen.measureText(label.text).width + 2 * PADDING);
      if (!box) continue;
      this.taken.push(box);
      if (box.isFar) drawLeader(pen, label, box);
      drawLabel(pen, label, box);
    }
  }

  #placeFor({ x, y, gap, isBoxed }, width) {
    const boxesAt = (distance) =>
      SIDES.map(([right, down]) => {
        const away = right && down ? 0.7 * distance : distance;
        const left = x + right * (away + width / 2) - width / 2;
        const top = y + down * (away + LINE_HEIGHT / 2) - LINE_HEIGHT / 2;
        return { left, top, width, height: LINE_HEIGHT, isFar: distance > gap };
      });
    const boxes = isBoxed ? [...boxesAt(gap), ...boxesAt(FAR_GAP)] : boxesAt(gap);
    const free = boxes.find((box) => this.#fits(box));
    return free ?? (isBoxed ? boxes.find((box) => this.#isOnScreen(box)) : null);
  }

  #isOnScreen({ left, top, width, height }) {
    return this.viewport.holds({ x: left, y: top }) && this.viewport.holds({ x: left + width, y: top + height });
  }

  #fits(box) {
    return this.#isOnScreen(box) && !this.taken.some((other) => overlap(box, other));
  }
}

function drawLeader(pen, { x, y, priority, colour }, { left, top, width, height }) {
  pen.strokeStyle = COLOURS[priority] ?? colour;
  pen.lineWidth = 1;
  pen.beginPath();
  pen.moveTo(x, y);
  pen.lineTo(Math.min(Math.max(x, left), left + width), Math.min(Math.max(y, top), top + height));
  pen.stroke();
}

function drawLabel(pen, { text, priority, isBoxed, colour }, { left, top, width, height }) {
  const ink = COLOURS[priority] ?? colour;
  const [x, y] = [left + PADDING, top + height / 2 + 0.5];
  if (isBoxed) {
    pen.fillStyle = { high: COLOURS.highWash, medium: COLOURS.mediumWash }[priority] ?? COLOURS.paper;
    pen.strokeStyle = ink;
    pen.lineWidth = 1;
    pen.fillRect(left, top, width, height);
    pen.strokeRect(left, top, width, height);
  } else {
    pen.strokeStyle = COLOURS.paper;
    pen.lineWidth = 3.5;
    pen.strokeText(text, x, y);
  }
  pen.fillStyle = ink;
  pen.fillText(text, x, y);
}
