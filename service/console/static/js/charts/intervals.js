// An estimate with its interval, drawn in a table's cell. The rows of one table share a scale.

import { h } from "../dom.js";
import { isKnown } from "../format.js";

const HEIGHT = 18; // px
const EDGE = 4; // per cent of the width left free at each end, for the marks

/** A function from a value to its place, in per cent of the width, over all these values. */
export function intervalScale(values) {
  const known = values.filter(isKnown);
  const low = Math.min(...known);
  const extent = Math.max(...known) - low;
  return (value) => (extent > 0 ? EDGE + ((100 - 2 * EDGE) * (value - low)) / extent : 50);
}

/** The label, a bar from `low` to `high`, a dot at the estimate, and an upright line at what it is compared with. */
export function intervalCell(place, { low, estimate, high, reference, isDoubtful, label }) {
  const middle = HEIGHT / 2;
  const at = (value) => `${place(value)}%`;
  const hasInterval = isKnown(low) && isKnown(high);
  const drawing = h(
    "svg.interval",
    { height: HEIGHT, "aria-hidden": "true", class: isDoubtful && "doubtful" },
    h("line.axis", { x1: 0, x2: "100%", y1: middle, y2: middle }),
    hasInterval && h("rect", { x: at(low), y: middle - 4, width: `${place(high) - place(low)}%`, height: 8, rx: 2 }),
    isKnown(reference) && h("line.reference", { x1: at(reference), x2: at(reference), y1: 0, y2: HEIGHT }),
    isKnown(estimate) && h("circle", { cx: at(estimate), cy: middle, r: 3.5 }),
  );
  return h("div.pair", h("span.interval-label", label), drawing);
}
