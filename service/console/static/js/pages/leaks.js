// Leaks: the list, each one's search area on the map and its flow over time, and each district's night flow.

import { get } from "../api.js";
import { chart } from "../charts/chart.js";
import { h, show } from "../dom.js";
import {
  DAY,
  duration,
  flow,
  flowDecimals,
  HOUR,
  inUnit,
  length,
  moment,
  percent,
  seconds,
  station,
  unitName,
} from "../format.js";
import { listOf, t } from "../language.js";
import { Explorer } from "../map/explorer.js";
import { diameterOf } from "../map/inspector.js";
import { isOpen, isValve, leakMarker, titleOf } from "../map/leaks.js";
import { colourItem, keyItem, symbolKey } from "../map/legend.js";
import { changeMarkers, changeNotices } from "../map/model-notices.js";
import { linkAt } from "../map/network.js";
import { plainShading } from "../map/quantities.js";
import { button, freshness, modelPage, notice, table, throttled } from "../widgets.js";
import { leakList } from "./leak-list.js";
import { nightFlows } from "./night-flows.js";
import { zoneLeakage } from "./zone-leakage.js";

const UPDATE_EVERY = 5000; // ms
const MOST_PIPES = 6;
const FULL_RECORD = 7 * DAY; // after which small leaks are reported too
const LIKELIER_SHARE = 0.5; // of the chance, held by the pipes that are drawn darker
const ROOM = 2.5; // times a search area's size, shown around it
const GLOWS = { area: "#ffdf9e", likelier: "#f7a64a", closed: "#d5d9dd" };

function coverWords({ balance_only: balanceOnly, unwatched }) {
  return [
    balanceOnly.length > 0 &&
      h(
        "p",
        t("In {districts}, the flow meters would show a leak, but no logger could locate it.", {
          districts: listOf(balanceOnly),
        }),
      ),
    unwatched.length > 0 &&
      notice("medium", t("A new leak in {districts} would not be seen.", { districts: listOf(unwatched) })),
  ];
}

function drawWords({ district, since, flow_m3_s: rate }) {
  return notice(
    "medium",
    t("Since {time}, {district} has taken about {flow} more than usual.", {
      time: moment(since),
      district,
      flow: flow(rate),
    }),
  );
}

function detectorWords(report, changes, sensors) {
  const watched = report.hours_learned * HOUR;
  if (report.state === "no_sensors")
    return h("p", t("Finding leaks needs a pressure sensor or a flow meter in the model."));
  if (report.state === "learning") return h("p", t("Leak detection starts once it has a day of readings."));
  const tags = listOf(report.missing_tags);
  if (report.state === "paused")
    return [
      notice("medium", t("The search for leaks is paused: there is no recent sample of {tags}.", { tags })),
      coverWords(report),
    ];
  if (sensors.every(({ kind, isSilent }) => isSilent || kind === "chlorine"))
    return notice("medium", t("No sensor has a recent reading, so a new leak would not be seen."));
  const isClear = !report.items.some(isOpen) && !changes.length && !report.draws.length && !report.unwatched.length;
  return [
    isClear && h("p", h("b", t("No leak shows in the readings."))),
    report.missing_tags.length > 0 &&
      h(
        "p",
        t("There is no recent sample of {tags}, so the sensors whose readings depend on it are left out.", { tags }),
      ),
    coverWords(report),
    watched < FULL_RECORD &&
      h("p.note", t("With {span} of readings so far, only large bursts can be detected.", { span: duration(watched) })),
  ];
}

function shiftWords({ id, since }) {
  return h(
    "p.note",
    t(
      "The reading at {id} shifted on {time}, while no other reading did. This is not a leak, and Farpoint corrects for it.",
      {
        id,
        time: moment(since),
      },
    ),
  );
}

/** The likeliest pipes of an area, which together hold half of its chance. */
function likelierPipes({ pipes, probability }) {
  let before = 0;
  return pipes.filter((each) => {
    const isLikelier = before < LIKELIER_SHARE * probability;
    before += each.probability;
    return isLikelier;
  });
}

/** Where one more logger would narrow the search, while there is a search. */
const loggerNodeOf = (leak) => leak && isOpen(leak) && leak.state !== "found" && leak.area.logger_node;

function addLeak(scene, network, leak, isChosen) {
  const linksOf = (chances) => network.links(chances.map(({ pipe }) => pipe));
  const isSought = leak.state !== "found";
  if (isSought)
    scene.highlights.push({
      links: linksOf(leak.area.pipes),
      colour: isOpen(leak) ? GLOWS.area : GLOWS.closed,
      width: 12,
    });
  if (isOpen(leak)) {
    const links = isSought ? linksOf(likelierPipes(leak.area)) : network.links([leak.pipe]);
    scene.highlights.push({ links, colour: GLOWS.likelier, width: 9 });
  }
  if (isChosen && loggerNodeOf(leak)) scene.markers.push({ element: network.node(loggerNodeOf(leak)), symbol: "spot" });
  scene.markers.push(leakMarker(network, leak));
}

function pipeTable(leak, explorer) {
  const { network } = explorer;
  const known = leak.area.pipes.filter(({ pipe }) => network.link(pipe));
  const rows = known.slice(0, MOST_PIPES).map(({ pipe, probability }) => {
    const element = network.link(pipe);
    const name = button(pipe, () => explorer.reveal(element), { class: "link" });
    return [
      name,
      percent(probability),
      diameterOf(network, element.index),
      length(network.layout.length_m[element.index]),
    ];
  });
  const title = isValve(leak) ? t("Where to check first") : t("Where to listen first");
  return [
    h("h3", title),
    table({ label: title, headers: [t("Pipe"), t("Chance"), t("Diameter"), t("Length")], rows }),
    known.length > rows.length &&
      h("p.note", t("The search area has {count} more pipes.", { count: known.length - rows.length })),
  ];
}

function drawFlow(flowChart, leak, now) {
  const rows = leak.flows.map(({ time, flow_m3_s: rate }) => ({
    x: seconds(time),
    rate: inUnit(rate, station.flowUnit),
  }));
  const end = seconds(leak.ended_at ?? now);
  const start = rows[0]?.x ?? end;
  if (rows.length) rows.unshift({ x: start - 1, rate: 0 });
  if (rows.length && leak.ended_at) rows.push({ x: rows.at(-1).x + 1, rate: 0 });
  const margin = Math.max((end - start) / 10, HOUR);
  const marks = [{ time: seconds(leak.detected_at), sign: "▽", text: t("Detected") }];
  const newTitle = `${t("Flow of {leak}", { leak: titleOf(leak) })} (${unitName(station.flowUnit)})`;
  flowChart.draw(rows, { span: [start - margin, end + margin / 4], marks, newTitle, remark: `▽ ${t("Detected")}` });
}

export function leaksPage(state) {
  const explorer = new Explorer(state, { redraw: draw });
  const [legend, details, list, notes, pipes] = [h("div.map-legend"), h("div"), h("div"), h("div"), h("section.card")];
  const flowSeries = [{ key: "rate", label: t("Estimate"), style: "computed" }];
  const flowChart = chart({
    title: t("Flow"),
    series: flowSeries,
    decimals: flowDecimals(station.flowUnit),
    fromZero: true,
  });
  const flowCard = h("section.card", flowChart.element);
  const ofChosen = h("div.columns", flowCard, pipes);
  const nights = nightFlows();
  const page = modelPage(
    h(
      "div.map-page.tall",
      h("section.card.panel", { tabindex: 0, "aria-label": t("Leaks") }, details, list, notes, explorer.announcement),
      h("section.card.sheet", explorer.map.element, legend),
    ),
    ofChosen,
    nights.element,
  );
  const leakage = h("div");
  let report = null;
  let chosenId = null;

  function choose(leak) {
    chosenId = leak.id;
    explorer.map.goTo(explorer.network.links(leak.area.pipes.map(({ pipe }) => pipe)).map(linkAt), ROOM);
    explorer.select(null);
  }

  function drawMap(view, shown, chosen) {
    const { network } = view;
    const scene = explorer.baseScene(view);
    scene.shading = plainShading(network);
    scene.sensors = view.sensors.filter(({ kind }) => kind !== "chlorine").map((sensor) => ({ ...sensor, text: null }));
    for (const leak of shown) addLeak(scene, network, leak, leak === chosen);
    scene.markers.push(...changeMarkers(network, explorer.summary));
    explorer.whatIf.addTo(scene, network);
    explorer.map.show(network, scene);
    explorer.map.element.classList.toggle("stale", report.stale);
    const leakKey = [
      colourItem(GLOWS.area, t("search area")),
      colourItem(GLOWS.likelier, t("search here first")),
      loggerNodeOf(chosen) && keyItem("spot", t("where a logger would help")),
    ];
    show(
      legend,
      network.hasCoordinates
        ? [shown.some(isOpen) && leakKey, explorer.whatIf.key(), symbolKey(network, scene)]
        : h("p", t("The model has no coordinates, so there is no map.")),
    );
  }

  function draw() {
    const view = explorer.view();
    const changes = changeNotices(explorer.summary);
    const leaks = [...report.items.filter(isOpen), ...report.items.filter((leak) => !isOpen(leak))];
    const chosen = leaks.find(({ id }) => id === chosenId) ?? leaks.find(isOpen);
    drawMap(
      view,
      leaks.filter((leak) => isOpen(leak) || leak === chosen),
      chosen,
    );
    show(
      details,
      h("div", explorer.whatIf.answer(explorer)),
      explorer.selected && h("div.chosen", explorer.details(view)),
    );
    show(
      list,
      h("h2", t("Leaks")),
      h("div", changes, report.draws.map(drawWords), detectorWords(report, changes, view.sensors)),
      leakList({ leaks, chosen, choose, explorer }),
    );
    show(
      notes,
      report.shifted.map(shiftWords),
      h("p.note", t("Choose a pipe on the map to ask what would happen if it were shut.")),
      freshness(report),
    );
    ofChosen.hidden = !chosen;
    if (!chosen) return;
    flowCard.hidden = isValve(chosen);
    drawFlow(flowChart, chosen, report.computed_at);
    show(pipes, pipeTable(chosen, explorer));
  }

  const load = throttled(UPDATE_EVERY, async () => {
    if (!(await explorer.load()) || !explorer.leaks) return page.showNoResults(state.status);
    const isFirst = !report;
    report = explorer.leaks;
    page.showResults();
    draw();
    const open = report.items.filter(isOpen);
    if (isFirst && open.length === 1) choose(open[0]); // on a whole town, its search area would be a speck
    return nights.show((await get("night-flows")).items);
  });

  function update(isForced) {
    show(leakage, state.zones.length > 0 && zoneLeakage(state.zones));
    return load(isForced);
  }
  return { element: h("div.stack", page.element, leakage), update };
}
