// The chlorine dose: what is advised and why, and what another would do.

import { send } from "../api.js";
import { numberField, optionalNumber, valuesOf } from "../dialogs.js";
import { h, show } from "../dom.js";
import { chlorine, number } from "../format.js";
import { listOf, t } from "../language.js";
import { failureWords } from "../messages.js";
import { bigFigure, notice } from "../widgets.js";

const MOST_NODES_NAMED = 8;

const boundWords = (values) => ({
  margin: t("That is the lowest dose that meets the limits, with a margin."),
  fit_error: t("That allows for the model's error, and for faster decay at a lower dose."),
  minimum_dose: t("That is the least dose allowed at the works."),
  upper_limit: t("A higher dose would take a customer over an upper limit."),
  step: t("That is one step towards {target}. Measure for a few days before the next.", values),
  unchecked: t("No lower dose is advised until chlorine readings have checked the model."),
});

const rangeText = (low, high) => [...new Set([number(low, 2), number(high, 2)])].join(" – ");

function extrapolationWords(dose, { lowest_checked_dose_mg_l: low, highest_checked_dose_mg_l: high }) {
  if (!dose.extrapolated.length) return null;
  if (low === null) return h("p.note", t("No reading has checked the model, so all of this is extrapolated."));
  return h(
    "p.note",
    t("The model has been checked only at a dose of {range} mg/L. Figures for other doses are extrapolated.", {
      range: rangeText(low, high),
    }),
  );
}

export function doseAdvice({ dose, chlorine: decay, source_chlorine_mg_l: sources }) {
  const leaving = ([node, value]) =>
    h("p", t("At the source “{node}”, the water now has {value} of chlorine.", { node, value: chlorine(value) }));
  const present = Object.entries(sources).map(leaving);
  if (!dose) return [present, h("p.note", t("The advice is still being worked out."))];
  if (dose.advised_mg_l === null) {
    const nodes = listOf([...dose.short_of_chlorine, ...dose.over_limit].slice(0, MOST_NODES_NAMED));
    return [present, notice("high", t("No dose meets every limit at these nodes: {nodes}.", { nodes }))];
  }
  const rangeNote = dose.tthm_fitted ? t("in the model") : t("in the model, whose TTHM is not fitted");
  return [
    present,
    h(
      "div.figures",
      bigFigure({
        label: t("Advised dose"),
        value: chlorine(dose.advised_mg_l),
        note: t("advice only: Farpoint does not dose"),
      }),
      bigFigure({
        label: t("Doses that meet the limits"),
        value: `${rangeText(dose.lowest_mg_l, dose.highest_mg_l)} mg/L`,
        note: rangeNote,
      }),
    ),
    h("p", boundWords({ target: chlorine(dose.target_mg_l) })[dose.bound]),
    extrapolationWords(dose, decay),
  ];
}

/** `worded` makes the figures for an answer. */
export function doseWhatIf(worded) {
  const answer = h("div.figures", { role: "status" });
  async function onsubmit(event) {
    event.preventDefault();
    const { dose, temperature } = valuesOf(event.target);
    show(answer, h("p.note", t("The result is still being worked out.")));
    try {
      const question = { dose_mg_l: optionalNumber(dose), temperature_c: optionalNumber(temperature) };
      show(answer, worded(await send("POST", "quality/what-if", question)));
    } catch (error) {
      show(answer, notice("high", failureWords(error)));
    }
  }
  const form = h(
    "form.row.fields",
    { onsubmit },
    numberField(t("Dose (mg/L)"), "dose", { min: 0, max: 10, required: false }),
    numberField(t("Temperature (°C)"), "temperature", { min: 0, max: 45, required: false }),
    h("button", t("What if?")),
  );
  return h("div", form, answer);
}
