// A zone's leakage as its night flows measure it, or why it is still assumed. It needs no network model.

import { h } from "../dom.js";
import { figure, number, percent } from "../format.js";
import { t } from "../language.js";
import { facts } from "../widgets.js";

const NOT_KNOWN = {
  too_few_nights: t("Measuring the leakage takes ten nights."),
  pressure_not_varied: t(
    "Measuring the leakage takes nights at different pressures, such as some in shadow mode and some in auto.",
  ),
  too_uncertain: t("The night flow varies too much for the leakage to be measured yet."),
};

/** In m³ a day, to two figures, but no finer than a tenth. */
export const dailyVolume = (value) => (Math.abs(value) < 1 ? number(value, 1) : figure(value, 2));

const rangeOf = (low, high) => t("{low} to {high}", { low, high });

/** Under the water saved: which leakage it rests on. That is not known before the first control cycle. */
export function savingsBasis({ leakage, leakage_saved_m3_d: saved, assumed_leakage_share: assumed }) {
  if (!leakage) return null;
  const { measured } = leakage;
  if (!measured) return t("assuming {share} leakage", { share: percent(assumed) });
  if (saved === null) return null;
  // The saving is in proportion to what a metre of pressure costs, and so is its interval.
  const metres = saved / measured.per_metre_m3_d;
  const ends = [metres * measured.per_metre_low_m3_d, metres * measured.per_metre_high_m3_d];
  const range = rangeOf(dailyVolume(Math.min(...ends)), dailyVolume(Math.max(...ends)));
  return t("{range}, from measured leakage", { range });
}

function measuredFacts(measured) {
  const estimate = (text, low, high) => [h("b", text), " ", h("small", `(${rangeOf(low, high)})`)];
  const perMetre = t("{value} m³/d", { value: dailyVolume(measured.per_metre_m3_d) });
  return facts([
    [
      t("Share of the flow"),
      estimate(percent(measured.share), percent(measured.share_low), percent(measured.share_high)),
    ],
    [
      t("Per metre of pressure"),
      estimate(perMetre, dailyVolume(measured.per_metre_low_m3_d), dailyVolume(measured.per_metre_high_m3_d)),
    ],
    [
      t("Pressure exponent"),
      estimate(number(measured.exponent, 1), number(measured.exponent_low, 1), number(measured.exponent_high, 1)),
    ],
  ]);
}

function leakageOf({ leakage, assumed_leakage_share: assumed }) {
  if (!leakage) return h("p", t("The leakage is shown after the first control cycle."));
  if (!leakage.measured) {
    const assumption = t("The estimate of water saved assumes that {share} of the flow leaks.", {
      share: percent(assumed),
    });
    return h("p", assumption, " ", NOT_KNOWN[leakage.not_known]);
  }
  const basis = t(
    "Measured from {nights} nights, with 95% intervals. The estimate of water saved uses these figures.",
    leakage.measured,
  );
  return [measuredFacts(leakage.measured), h("p.note", basis)];
}

export function zoneLeakage(zones) {
  const tile = (zone) => h("div", { "data-leakage": zone.name }, h("h3", zone.name), leakageOf(zone.worth));
  return h("section.card.stack", h("h2", t("Leakage in each zone")), h("div.tiles.wide", zones.map(tile)));
}
