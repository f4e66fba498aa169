// Chlorine and TTHM: against the limits and against age, how far to trust them, and the dose.

import { get } from "../api.js";
import { chart } from "../charts/chart.js";
import { sensorCharts, sensorSeries } from "../charts/sensor-charts.js";
import { h, show } from "../dom.js";
import { chlorine, number, percent, tthm } from "../format.js";
import { t, term } from "../language.js";
import { bigFigure, freshness, modelPage, notice, table, throttled } from "../widgets.js";
import { doseAdvice, doseWhatIf } from "./quality-dose.js";
import { laboratorySamples } from "./quality-samples.js";

const UPDATE_EVERY = 8000; // ms
const MOST_DOTS = 1500;
const NOW = { chlorine: t("Lowest chlorine"), tthm: t("Highest TTHM") };
const AHEAD = { chlorine: t("Lowest chlorine, next 24 h"), tthm: t("Highest TTHM, next 24 h") };

/** The model names the blocks that it makes up itself in English. */
function blockName(name) {
  if (name === "all") return t("All");
  if (name === "(rest)") return t("The rest");
  return name.startsWith("near ") ? t("Near {node}", { node: name.slice("near ".length) }) : name;
}

function worstCustomers(compliance, labels = NOW) {
  if (!compliance?.lowest_chlorine) return null;
  const {
    lowest_chlorine: low,
    highest_tthm: high,
    low_chlorine_count: lowCount,
    high_tthm_count: highCount,
  } = compliance;
  const where = (node, count) =>
    count ? t("at {node}; {count} outside the limit", { node, count }) : t("at {node}", { node });
  const tthmNote = where(high.node, highCount) + (compliance.tthm_fitted ? "" : ` (${t("not fitted")})`);
  return [
    bigFigure({
      label: labels.chlorine,
      value: chlorine(low.chlorine_mg_l),
      note: where(low.node, lowCount),
      priority: lowCount ? "high" : null,
    }),
    bigFigure({ label: labels.tthm, value: tthm(high.tthm_ug_l), note: tthmNote, priority: highCount ? "high" : null }),
  ];
}

function analyserTrouble({ node, code, amount_mg_l: amount, reason }) {
  const values = { node, amount: chlorine(amount) };
  const sentences = {
    no_flow: t("The analyser at {node} is left out: in the model, no water flows to it.", values),
    at_source: t("The analyser at {node} is left out: it stands at a source.", values),
    above_source: t("The analyser at {node} is left out: it reads {amount} more than its source.", values),
    stuck: t("The analyser at {node} is left out: it is stuck at {amount}.", values),
    above_others: t("The analyser at {node} is left out: it reads {amount} higher than the others imply.", values),
    below_others: t("The analyser at {node} is left out: it reads {amount} lower than the others imply.", values),
    silent: t("The analyser at {node} is left out: it has no recent reading.", values),
  };
  return notice("low", sentences[code] ?? `${node}: ${reason}`);
}

function accuracy({ chlorine: decay, tthm: formation }) {
  const checks = [
    [t("All analysers"), decay.accuracy],
    [t("Each analyser, when left out of the fit"), decay.leave_one_site_out],
  ].filter(([, errors]) => errors);
  const checkRow = ([label, errors]) => [
    h("span.name", label),
    `${number(errors.mean_error_mg_l, 3)} mg/L`,
    percent(errors.share_within_0_05_mg_l),
    number(errors.correlation, 2),
  ];
  const rateRow = (rate) => [blockName(rate.name), number(rate.rate_per_day, 2), term(rate.origin)];
  const tthmFit = { count: formation.samples, error: number(formation.mean_error_ug_l, 1) };
  return [
    h("h2", t("Accuracy of the chlorine model")),
    table({
      label: t("Accuracy of the chlorine model"),
      headers: [t("Checked at"), t("Mean error"), h("span.name", t("Within 0.05 mg/L")), t("Correlation")],
      rows: checks.map(checkRow),
      empty: t("Unknown: no analyser has checked the model yet."),
    }),
    decay.monitors_not_fitted.map(analyserTrouble),
    h(
      "p.note",
      formation.fitted
        ? t("TTHM is fitted to {count} samples, with a mean error of {error} µg/L.", tthmFit)
        : t("TTHM comes from defaults until three laboratory samples are entered."),
    ),
    table({
      label: t("Chlorine decay (1/d)"),
      headers: [t("Part of the network"), t("Chlorine decay (1/d)"), t("Origin")],
      rows: decay.rates.map(rateRow),
    }),
  ];
}

function chartAgainstAge(title, decimals) {
  return chart({
    title,
    decimals,
    xLabel: t("Water age (h)"),
    series: [{ key: "value", label: t("Customer nodes"), style: "dots" }],
  });
}

export function qualityPage(state) {
  const [worst, trust, laboratory] = Array.from({ length: 3 }, () => h("section.card"));
  const dose = h("div");
  const chlorineChart = chartAgainstAge(t("Chlorine against age (mg/L)"), 2);
  const tthmChart = chartAgainstAge(t("TTHM against age (µg/L)"), 0);
  const analysers = sensorCharts(
    t("Each analyser over the last day"),
    t("The 95% band comes from the model's error at the analysers, and appears after the first fit."),
  );
  const page = modelPage(
    worst,
    h("div.columns", h("section.card", h("h2", t("Chlorine dose")), dose, doseWhatIf(worstCustomers)), trust),
    analysers.element,
    h("div.columns", h("section.card", chlorineChart.element), h("section.card", tthmChart.element)),
    laboratory,
  );

  const load = throttled(UPDATE_EVERY, async () => {
    const [values, snapshots, samples] = await Promise.all(
      ["network/map/values", "network/map/snapshots", "quality/samples?limit=20"].map(get),
    );
    const customers = [...values.demand_m3_s.keys()].filter((node) => values.demand_m3_s[node] > 0);
    const stride = Math.ceil(customers.length / MOST_DOTS);
    const shown = customers.filter((_, index) => index % stride === 0);
    const againstAge = (column) => shown.map((node) => ({ x: values.age_h?.[node], value: column?.[node] }));
    const tthmTitle = state.quality?.tthm.fitted ? undefined : t("TTHM against age (µg/L, not fitted)");
    chlorineChart.draw(againstAge(values.chlorine_mg_l));
    tthmChart.draw(againstAge(values.tthm_ug_l), { newTitle: tthmTitle });
    const series = sensorSeries(snapshots.items, ["chlorine"]);
    analysers.element.hidden = !series.length;
    analysers.draw(series);
    show(laboratory, laboratorySamples(state.status, samples.items));
  });

  function update(isForced) {
    const { quality } = state;
    if (!quality) return page.showNoResults(state.status);
    page.showResults();
    show(
      worst,
      h(
        "div.figures",
        { class: quality.stale && "stale" },
        worstCustomers(quality.now),
        worstCustomers(quality.next_24_h, AHEAD),
      ),
      !quality.now && h("p", t("Chlorine and TTHM are unknown, since the chlorine at the sources is not known.")),
      !state.status.link.connected &&
        notice("medium", t("The PLC is not connected, so these figures come from its last readings.")),
      quality.warming_up && notice("low", t("Warming up: these figures still depend on assumed starting values.")),
      freshness(quality),
    );
    show(dose, quality.now && doseAdvice(quality));
    show(trust, accuracy(quality));
    return load(isForced);
  }
  return { element: page.element, update };
}
