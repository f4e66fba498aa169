// The map over the last day, one element's values, and tables that also serve a model with no coordinates.

import { get, hasRun, segment } from "../api.js";
import { h, show } from "../dom.js";
import { length, moment } from "../format.js";
import { t } from "../language.js";
import { Explorer } from "../map/explorer.js";
import { diameterOf, kindOf, originsOf, valueCell } from "../map/inspector.js";
import { isOpen, leakMarker, leakNotice } from "../map/leaks.js";
import { colourItem, keyItem, scaleKey, symbolKey } from "../map/legend.js";
import { changeMarkers, changeNotices, doubtNotices } from "../map/model-notices.js";
import { isSame } from "../map/network.js";
import { quantitiesOf, ranked, scaleOf, shadingOf } from "../map/quantities.js";
import { timeSlider } from "../map/time-slider.js";
import { button, choices, flagged, freshness, modelPage, notice, table, throttled } from "../widgets.js";

const UPDATE_EVERY = 5000; // ms
const MOST_ROWS = 12;
const AREA_TINTS = ["#e6f1e4", "#f7f0da", "#e4edf7", "#f5e8ee", "#e2f2f1", "#eeeaf6", "#f6eadf", "#ecefe0"];
const PATH_GLOW = "#8fe0d2";
const AREA_KINDS = [
  ["zones", t("Zones")],
  ["districts", t("Districts")],
];

function areasOf({ layout }, kind) {
  const [names, ofNode] = kind === "zones" ? [layout.zones, layout.node_zones] : [layout.districts, layout.district];
  const isWholeNetwork = kind === "districts" && names.length < 2;
  if (isWholeNetwork || !ofNode.some((area) => area >= 0)) return null;
  return { names, ofNode, colours: names.map((_, index) => AREA_TINTS[index % AREA_TINTS.length]) };
}

function worstMarker(quantity, { element, value }, isBeyond) {
  const values = { value: quantity.text(value) };
  const text = quantity.isLowWorst ? t("Lowest {value}", values) : t("Highest {value}", values);
  return { element, symbol: "ring", text, isBoxed: true, priority: isBeyond ? "high" : null };
}

function worstTable(explorer, view, quantity, ranking) {
  const { network, quantities } = view;
  const nameCell = (element) => button(network.idOf(element), () => explorer.reveal(element), { class: "link" });
  if (explorer.search.value.trim()) {
    const { found } = network.search(explorer.search.value);
    const rows = found.slice(0, MOST_ROWS).map((element) => [nameCell(element), kindOf(network, element)]);
    const title = t("Found: {count}", { count: found.length });
    return [h("h2", title), table({ label: title, headers: [t("Name"), t("Kind")], rows })];
  }
  const others = Object.values(quantities).filter((each) => each.type === quantity.type && each !== quantity);
  const columns = [quantity, ...others]; // a phone shows only the first few
  const isOfPipes = quantity.type === "link";
  const sizeCells = ({ index }) =>
    isOfPipes ? [diameterOf(network, index), length(network.layout.length_m[index])] : [];
  const rows = ranking
    .slice(0, MOST_ROWS)
    .map(({ element }) => [
      nameCell(element),
      ...columns.map((each) => valueCell(each, view, element)),
      ...sizeCells(element),
    ]);
  const counts = { shown: rows.length, count: ranking.length };
  const title = isOfPipes
    ? t("The highest {shown} of {count} pipes", counts)
    : t("The worst {shown} of {count} customer nodes", counts);
  const headers = [
    isOfPipes ? t("Pipe") : t("Node"),
    ...columns.map((each) => each.label),
    ...(isOfPipes ? [t("Diameter"), t("Length")] : []),
  ];
  return [h("h2", title), table({ label: title, headers, rows })];
}

function sensorTable(explorer, { sensors }) {
  const abnormalFirst = sensors.toSorted((one, other) => Boolean(other.priority) - Boolean(one.priority));
  const rows = abnormalFirst.map((sensor) => [
    [
      h("span.letter", { title: sensor.name }, sensor.letter),
      button(sensor.id, () => explorer.reveal(sensor.element), { class: "link" }),
    ],
    sensor.format(sensor.measured),
    sensor.format(sensor.modelled),
    (sensor.text ?? sensor.doubt) && h("span.name", flagged(sensor.priority, sensor.text ?? sensor.doubt)),
  ]);
  const title = t("Sensors against the model");
  return [
    h("h2", title),
    table({ label: title, headers: [t("Sensor"), t("Measured"), t("Modelled"), t("Difference")], rows }),
    sensors.some((sensor) => sensor.offset) &&
      h(
        "p.note",
        t(
          "“Modelled” is what a sensor should read, going by the model and the other sensors. It includes the sensor's offset.",
        ),
      ),
  ];
}

function notesOf(explorer, quantity) {
  const { network, live, past, summary } = explorer;
  if (past) return h("p.note", t("As it was at {time}.", { time: moment(past.time) }));
  return [
    !network.hasCoordinates && h("p", t("The model has no coordinates, so there is no map.")),
    explorer.leaks?.items.filter(isOpen).map(leakNotice),
    changeNotices(summary),
    doubtNotices(summary),
    quantity.isQuality &&
      summary.quality.warming_up &&
      notice("low", t("Warming up: these figures still depend on assumed starting values.")),
    freshness(quantity.isQuality ? live.quality : live),
  ];
}

export function networkPage(state) {
  const explorer = new Explorer(state, { redraw: draw, onSelect: traceOrigins });
  const slider = timeSlider(showPast);
  const [quantityButtons, areaButtons, legend, notes] = [h("div"), h("div"), h("div.map-legend"), h("div")];
  const [details, whatIf, worst, sensors] = [h("div"), h("div"), h("section.card"), h("section.card")];
  const page = modelPage(
    h("div.row", quantityButtons, areaButtons, h("div.push", explorer.search)),
    h(
      "div.map-page",
      h("section.card.sheet", explorer.map.element, slider.element, legend),
      h(
        "section.card.panel",
        { tabindex: 0, "aria-label": t("Details") },
        notes,
        whatIf,
        details,
        explorer.announcement,
      ),
    ),
    h("div.columns.uneven", worst, sensors),
  );
  let quantityKey = "pressure";
  let areaKind = "zones";
  let origins = null;

  function showPast(values) {
    explorer.past = values;
    draw();
  }

  async function traceOrigins(element) {
    origins = null;
    if (element?.type !== "node" || !hasRun(state.status, "quality")) return;
    const found = await get(`quality/origins/${segment(explorer.network.idOf(element))}`).catch(() => null);
    if (!isSame(explorer.selected, element)) return;
    origins = found;
    draw();
  }

  function showButtons({ network, quantities }, shownKey) {
    const options = Object.entries(quantities).map(([key, { label }]) => [key, label]);
    const chooseQuantity = (key) => {
      quantityKey = key;
      draw();
    };
    const toggleAreas = (kind) => {
      areaKind = kind === areaKind ? null : kind;
      draw();
    };
    const areaOptions = AREA_KINDS.filter(([kind]) => network.hasCoordinates && areasOf(network, kind));
    show(quantityButtons, choices({ label: t("Colour by"), options, chosen: shownKey, choose: chooseQuantity }));
    show(
      areaButtons,
      areaOptions.length > 0 &&
        choices({ label: t("Tint"), options: areaOptions, chosen: areaKind, choose: toggleAreas }),
    );
  }

  function draw() {
    const view = explorer.view();
    const { network, values } = view;
    const shownKey = view.quantities[quantityKey] ? quantityKey : "pressure";
    const quantity = view.quantities[shownKey];
    const ranking = ranked(quantity, network, values);
    // The scale is that of now, so that a colour means the same wherever the slider is.
    const quantityNow = explorer.past && quantitiesOf(state, network, explorer.live)[shownKey];
    const scale = scaleOf(quantity, quantityNow ? ranked(quantityNow, network, explorer.live) : ranking);
    const beyond = ranking.filter(({ element, value }) => quantity.isBeyond?.(value, element.index));
    const paths = explorer.past ? [] : (origins?.paths ?? []);

    const scene = explorer.baseScene(view);
    scene.sensors = view.sensors.filter(({ kind }) => (kind === "chlorine") === Boolean(quantity.isQuality));
    scene.shading = shadingOf(quantity, scale, network);
    scene.areas = areaKind && areasOf(network, areaKind);
    scene.beyond = beyond.map(({ element }) => ({ element, priority: "high" }));
    scene.highlights = paths.map((path) => ({
      links: network.links(path.links),
      colour: PATH_GLOW,
      width: 3 + 6 * path.share,
    }));
    if (ranking.length) scene.markers.push(worstMarker(quantity, ranking[0], beyond.length > 0));
    if (!explorer.past) {
      const leaks = explorer.leaks?.items.filter(isOpen) ?? [];
      scene.markers.push(...leaks.map((leak) => leakMarker(network, leak)));
      scene.markers.push(...changeMarkers(network, explorer.summary));
      explorer.whatIf.addTo(scene, network);
    }
    explorer.map.show(network, scene);
    explorer.map.element.classList.toggle(
      "stale",
      !explorer.past && (quantity.isQuality ? values.quality : values).stale,
    );

    showButtons(view, shownKey);
    show(
      legend,
      network.hasCoordinates && [
        scaleKey(quantity, scale),
        (!explorer.past && explorer.whatIf.key()) || (beyond.length > 0 && keyItem("beyond", quantity.limitText)),
        paths.length > 0 && colourItem(PATH_GLOW, t("paths from the source")),
        symbolKey(network, scene),
      ],
    );
    const isMissing = shownKey !== quantityKey && explorer.past;
    show(
      notes,
      notesOf(explorer, quantity),
      isMissing && h("p.note", t("That quantity was not known then, so pressure is shown.")),
    );
    show(whatIf, !explorer.past && explorer.whatIf.answer(explorer));
    const hint = h(
      "p",
      t(
        "Choose a node or a pipe to see its values. You can then ask what would happen if the pipe were shut, or water were drawn at the node.",
      ),
    );
    show(details, explorer.details(view) ?? (!explorer.past && hint), origins && !explorer.past && originsOf(origins));
    show(worst, worstTable(explorer, view, quantity, ranking));
    show(sensors, sensorTable(explorer, view));
  }

  const update = throttled(UPDATE_EVERY, async () => {
    if (!(await explorer.load())) return page.showNoResults(state.status);
    page.showResults();
    draw();
    return slider.update();
  });
  return { element: page.element, update };
}
