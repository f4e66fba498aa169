// The map, a table that also serves a model with no coordinates, and one node's values and paths.

import { get, hasRun, part } from "../api.js";
import { h, show } from "../dom.js";
import { number, pressure } from "../format.js";
import { t, term } from "../language.js";
import { NetworkMap, SHADES } from "../map.js";
import { choices, freshness, noModel, notice, signed, table, throttled } from "../widgets.js";

const MOST_ROWS = 25;

/** By the API's name: its label, its text, whether the lowest is the worst, and its limit if it has one. */
function quantitiesOf(state, nodes) {
  const unit = state.zones[0].pressure_unit, limits = state.quality?.limits;
  const lowestTarget = Math.min(...state.zones.flatMap((zone) => zone.end_points.map((end) => end.target_m)));
  const tthm = nodes?.quality.tthm_fitted ? "TTHM" : t("TTHM (not fitted)");
  return {
    pressure_m: { label: t("Pressure"), text: (value) => pressure(value, unit), isLowBad: true, limit: lowestTarget - 1 },
    age_h: { label: t("Water age"), text: (value) => `${number(value, 1)} h` },
    chlorine_mg_l: { label: t("Chlorine"), text: (value) => `${number(value, 2)} mg/L`, isLowBad: true, limit: limits?.minimum_chlorine_mg_l },
    tthm_ug_l: { label: tthm, text: (value) => `${number(value, 0)} µg/L`, limit: limits?.maximum_tthm_ug_l },
  };
}

const isCustomer = (node) => node.kind === "junction" && node.demand_m3_s > 0;
const isOutside = (node, key, { limit, isLowBad }) =>
  isCustomer(node) && node[key] !== null && (isLowBad ? node[key] < limit : node[key] > limit);

function cell(node, key, quantity) {
  const priority = isOutside(node, key, quantity) ? "high" : null;
  return h("span", { class: priority }, signed(priority, quantity.text(node[key])));
}

function originsOf(origins) {
  if (!origins) return null;
  const percent = (share) => `${number(100 * share, 0)}%`;
  const route = ({ nodes }) => (nodes.length > 4 ? [nodes[0], "…", nodes[nodes.length >> 1], "…"] : nodes.slice(0, -1)).join(" › ");
  return [
    h("h3", t("Where its water comes from")),
    h("p", origins.mean_sources.map((source) => `${source.node} ${percent(source.share)}`).join(", ")),
    table([t("Share"), t("Travel"), t("Path")], origins.paths.map((path) => [percent(path.share), `${number(path.time_h, 1)} h`, h("small", route(path))]), t("No flow.")),
  ];
}

export function networkPage(state) {
  const canvas = h("canvas", { role: "img", "aria-label": t("Network") });
  const [buttons, legend, notes, details, list] = [h("div.row"), h("div.row.legend.note"), h("div"), h("section.card"), h("section.card")];
  const search = h("input", { type: "search", size: 14, placeholder: t("Find a node"), "aria-label": t("Find a node"), oninput: find });
  const map = new NetworkMap(canvas, (index) => pick(index, false));
  const zoom = h("div.row", [["+", () => map.zoom(1.6)], ["−", () => map.zoom(1 / 1.6)], [t("Fit"), () => map.fit()]].map(([label, onclick]) => h("button", { onclick }, label)));
  const sheet = h("section.card", h("div.row", buttons, search), canvas, h("div.row", legend, h("div.push", zoom)), notes);
  const body = h("div.stack", h("div.map-page", sheet, details), list), element = h("div");
  let key = "pressure_m", nodes = null, fingerprint = null, selected = -1, origins = null, misfit = null;

  function find() {
    const index = nodes?.items.findIndex((node) => node.id.toLowerCase() === search.value.trim().toLowerCase()) ?? -1;
    if (index >= 0) pick(index, true);
    else if (nodes) draw();
  }

  async function pick(index, centres) {
    [selected, origins] = [index, null];
    map.select(index);
    if (centres) map.centreOn(index);
    draw();
    const found = hasRun(state.status, "quality") && (await get(`quality/origins/${part(nodes.items[index].id)}`).catch(() => null));
    if (!found || selected !== index) return;
    map.select(index, (origins = found).paths);
    draw();
  }

  function paint(quantity) {
    const values = Float64Array.from(nodes.items.filter((node) => isCustomer(node) && node[key] !== null), (node) => node[key]).sort();
    const [low, high] = [0.02, 0.98].map((share) => values[Math.floor(share * values.length)] ?? null);
    const shade = (value) => Math.min(Math.max(Math.floor((SHADES.length * (value - low)) / (high - low || 1)), 0), SHADES.length - 1);
    map.paint(nodes.items.map((node) => (node[key] === null ? null : shade(node[key]))), (index) => isOutside(nodes.items[index], key, quantity));
    const swatches = SHADES.map((colour) => {
      const swatch = h("i");
      swatch.style.background = colour;
      return swatch;
    });
    const outside = quantity.limit !== undefined && h("span.outside", `▲ ${quantity.isLowBad ? "<" : ">"} ${quantity.text(quantity.limit)}`);
    show(legend, !canvas.hidden && [quantity.text(low), h("span", swatches), quantity.text(high), outside]);
  }

  function draw() {
    const quantities = quantitiesOf(state, nodes), entries = Object.entries(quantities), node = nodes.items[selected];
    const result = key === "pressure_m" ? nodes : nodes.quality, wanted = search.value.trim().toLowerCase();
    show(buttons, choices(entries.map(([name, { label }]) => [name, label]), key, (name) => ((key = name), draw())));
    paint(quantities[key]);
    canvas.classList.toggle("stale", result.stale);
    show(notes, canvas.hidden && h("p", t("The model has no coordinates, so there is no map.")), freshness(result),
      misfit && notice("medium", t("The model is {gap} off the sensor at {node}, so its pressures may be wrong.", { gap: quantities.pressure_m.text(Math.abs(misfit.model_less_measured_m)), node: misfit.node })),
      result.warming_up && notice("low", t("Warming up: these values still rest on assumed starting ones.")));
    show(details, node
      ? [h("h2", node.id), h("p.note", term(node.kind)), table([t("Quantity"), t("Value")], entries.map(([name, it]) => [it.label, cell(node, name, it)])), h("p"), originsOf(origins)]
      : h("p.note", t("Choose a node to see its values, and the paths that its water took.")));
    const order = (quantities[key].isLowBad ? 1 : -1), rank = (each) => (each[key] === null ? Infinity : order * each[key]);
    const listed = nodes.items.filter((each) => (wanted ? each.id.toLowerCase().includes(wanted) : isCustomer(each)));
    const rows = listed.sort((one, other) => rank(one) - rank(other) || 0).slice(0, MOST_ROWS).map((each) => [
      h("button", { onclick: () => pick(nodes.items.indexOf(each), true) }, each.id), ...entries.map(([name, it]) => cell(each, name, it))]);
    show(list, h("h2", t("The worst {shown} of {count}", { shown: rows.length, count: listed.length })), table([t("Node"), ...entries.map(([, it]) => it.label)], rows));
  }

  async function loadShape() {
    const { features } = await get("network/geojson"), points = features.filter(({ id }) => id.startsWith("node/"));
    const index = new Map(points.map(({ properties }, position) => [properties.id, position]));
    const ends = features.slice(points.length).map(({ properties: link }) => [link.id, [index.get(link.start), index.get(link.end)]]);
    map.setNetwork(points.map(({ geometry }) => geometry?.coordinates ?? null), new Map(ends));
    selected = -1;
  }

  const update = throttled(5000, async () => {
    const network = await get("network");
    if (!network.nodes) return show(element, noModel(state.status));
    if (network.fingerprint !== fingerprint) await loadShape();
    const stamp = (result) => [result.computed_at, result.stale, result.quality.computed_at, result.quality.stale].join();
    if (network.fingerprint !== fingerprint || stamp(network) !== stamp(nodes)) nodes = await get("network/nodes");
    ({ fingerprint, misfit } = network);
    zoom.parentNode.hidden = canvas.hidden = !network.has_coordinates;
    if (!body.parentNode) element.replaceChildren(body);
    return draw();
  });
  return { element, update };
}
