// Chlorine and TTHM: against the limits and against age, how far to trust them, the dose, and laboratory samples.

import { Refusal, get, send } from "../api.js";
import { chart, columnsOf } from "../charts.js";
import { change, field, numberField } from "../dialogs.js";
import { h, show } from "../dom.js";
import { figure, localTime, moment, number } from "../format.js";
import { t, term } from "../language.js";
import { bigFigure, freshness, noModel, notice, table, throttled } from "../widgets.js";

const MOST_DOTS = 1500;
const chlorineText = (value) => `${number(value, 2)} mg/L`;
const optional = (text) => (text === "" ? null : Number(text));

function compliance(worst, [chlorineLabel, tthmLabel] = [t("Lowest chlorine"), t("Highest TTHM")]) {
  if (!worst?.lowest_chlorine) return null;
  const { lowest_chlorine: low, highest_tthm: high } = worst;
  const where = (node, count) => (count ? t("{node}; {count} outside the limit", { node, count }) : node);
  const tthmNote = where(high.node, worst.high_tthm_count) + (worst.tthm_fitted ? "" : ` (${t("not fitted")})`);
  return [
    bigFigure(chlorineLabel, chlorineText(low.chlorine_mg_l), where(low.node, worst.low_chlorine_count), worst.low_chlorine_count ? "high" : null),
    bigFigure(tthmLabel, `${number(high.tthm_ug_l, 0)} µg/L`, tthmNote, worst.high_tthm_count ? "high" : null),
  ];
}

function advice({ dose, source_chlorine_mg_l: sources }) {
  if (!dose) return h("p.note", t("It is still being worked out."));
  const present = h("p.note", t("Now: {doses}. Advice only: Farpoint never writes a dose.", { doses: Object.entries(sources).map(([node, value]) => `${node} ${chlorineText(value)}`).join(", ") }));
  if (dose.advised_mg_l === null) {
    return [notice("high", t("No dose meets every limit. At fault: {nodes}.", { nodes: [...dose.short_of_chlorine, ...dose.over_limit].slice(0, 8).join(", ") })), present];
  }
  const range = `${number(dose.lowest_mg_l, 2)} – ${number(dose.highest_mg_l, 2)}`;
  const note = dose.tthm_fitted ? "mg/L" : `mg/L; ${t("TTHM (not fitted)")}`;
  return [h("div.figures", bigFigure(t("Advised"), chlorineText(dose.advised_mg_l)), bigFigure(t("Within the limits"), range, note)), present];
}

function accuracy({ chlorine, tthm }) {
  const tests = [[t("At the analysers"), chlorine.accuracy], [t("Leaving each out"), chlorine.leave_one_site_out]].filter(([, errors]) => errors);
  const rows = tests.map(([label, it]) => [label, `${number(it.mean_error_mg_l, 3)} mg/L`, `${number(100 * it.share_within_0_05_mg_l, 0)}%`, number(it.correlation, 2)]);
  return [
    h("h2", t("Accuracy")),
    table(["", t("Mean error"), "± 0.05", t("Correlation")], rows, t("Unknown: no analyser has checked the model yet.")),
    chlorine.monitors_not_fitted.map(({ node, reason }) => notice("low", `${node}: ${reason}`)),
    h("p.note", tthm.fitted ? t("TTHM is fitted to {count} samples, with a mean error of {error} µg/L.", { count: tthm.samples, error: number(tthm.mean_error_ug_l, 1) }) : t("TTHM comes from defaults until three laboratory samples are entered.")),
    table([t("Block"), t("Decay per day"), t("Origin")], chlorine.rates.map((rate) => [rate.name === "all" ? t("All") : rate.name, figure(rate.rate_per_day, 2), term(rate.origin)])),
  ];
}

function whatIf() {
  const answer = h("div.figures");
  const onsubmit = async (event) => {
    event.preventDefault();
    const { dose, temperature } = Object.fromEntries(new FormData(event.target));
    show(answer, h("p.note", t("It is still being worked out.")));
    try {
      show(answer, compliance(await send("POST", "quality/what-if", { dose_mg_l: optional(dose), temperature_c: optional(temperature) })));
    } catch (error) {
      show(answer, notice("high", error instanceof Refusal ? error.message : t("No answer.")));
    }
  };
  const fields = [numberField(t("Dose (mg/L)"), "dose", { min: 0, max: 10, required: false }), numberField(t("Temperature (°C)"), "temperature", { min: 0, max: 45, required: false })];
  return h("div", h("form.row.fields", { onsubmit }, fields, h("button", t("What if?"))), answer);
}

function samples(status, items) {
  const add = () => change(status, t("Add a laboratory sample"), [
    field(t("Time"), "time", { type: "datetime-local", value: localTime(status.time) }),
    field(t("Node"), "node"),
    numberField("TTHM (µg/L)", "tthm", { min: 0 }),
    numberField(t("Temperature (°C)"), "temperature", { required: false }),
    numberField("pH", "ph", { required: false }),
  ], ({ time, node, tthm, temperature, ph }) =>
    send("POST", "quality/samples", { samples: [{ time, node: node.trim(), tthm_ug_l: Number(tthm), temperature_c: optional(temperature), ph: optional(ph) }] }));
  const remove = ({ id, node, time }) => change(status, t("Remove this sample?"), h("p", `${node}, ${moment(time)}`), () => send("DELETE", `quality/samples/${id}`));
  const rows = items.map((item) => [moment(item.time), item.node, `${figure(item.tthm_ug_l)} µg/L`, h("button", { onclick: () => remove(item) }, t("Remove"))]);
  return [h("div.row", h("h2", t("Laboratory samples")), h("button.push", { onclick: add }, t("Add a sample"))), table([t("Time"), t("Node"), "TTHM", ""], rows)];
}

export function qualityPage(state) {
  const element = h("div"), dose = h("div"), [top, trust, laboratory] = Array.from({ length: 3 }, () => h("section.card"));
  const byAge = (title, decimals) => chart(title, [[t("Customers"), "dots"]], { decimals, xLabel: t("Water age (h)") });
  const chlorine = byAge(t("Chlorine against age (mg/L)"), 2), tthm = byAge(t("TTHM against age (µg/L)"), 0), tthmNote = h("p.note");
  const body = h("div.stack", top,
    h("div.columns", h("section.card", chlorine.element), h("section.card", tthm.element, tthmNote), h("section.card", h("h2", t("Chlorine dose")), dose, whatIf()), trust),
    laboratory);

  const load = throttled(8000, async () => {
    const [nodes, { items }] = await Promise.all([get("network/nodes"), get("quality/samples?limit=20")]);
    const customers = nodes.items.filter((node) => node.demand_m3_s > 0), stride = Math.ceil(customers.length / MOST_DOTS);
    const shown = customers.filter((_, index) => index % stride === 0);
    chlorine.draw(columnsOf(shown.map((node) => [node.age_h, node.chlorine_mg_l]), 2));
    tthm.draw(columnsOf(shown.map((node) => [node.age_h, node.tthm_ug_l]), 2));
    show(laboratory, samples(state.status, items));
  });

  function update(isForced) {
    const { quality } = state;
    if (!quality) return show(element, noModel(state.status));
    if (!body.parentNode) element.replaceChildren(body);
    const ahead = [t("Lowest in the next 24 h"), t("Highest in the next 24 h")];
    show(top, h("div.figures", { class: quality.stale && "stale" }, compliance(quality.now), compliance(quality.next_24_h, ahead)),
      !quality.now && h("p", t("Chlorine and TTHM are unknown, since no source's chlorine is known.")),
      quality.warming_up && notice("low", t("Warming up: these values still rest on assumed starting ones.")), freshness(quality));
    show(tthmNote, !quality.tthm.fitted && t("TTHM (not fitted)"));
    show(dose, quality.now && advice(quality));
    show(trust, accuracy(quality));
    return load(isForced);
  }
  return { element, update };
}
