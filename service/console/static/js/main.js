// The frame: polls the station, says when it cannot, and hands the state to the page that is open.

import { Refusal, hasRun, poll, send, setToken } from "./api.js";
import { changed, signIn } from "./dialogs.js";
import { h, show } from "./dom.js";
import { moment, seconds, station } from "./format.js";
import { language, switchLanguage, t } from "./language.js";
import { alarmsPage } from "./pages/alarms.js";
import { calibrationPage } from "./pages/calibration.js";
import { logPage } from "./pages/log.js";
import { networkPage } from "./pages/network.js";
import { overviewPage } from "./pages/overview.js";
import { qualityPage } from "./pages/quality.js";
import { summary } from "./summary.js";
import { signed } from "./widgets.js";

const POLL_EVERY = 1500; // ms
const PAGES = {
  overview: [t("Overview"), overviewPage],
  network: [t("Network"), networkPage],
  calibration: [t("Calibration"), calibrationPage],
  quality: [t("Water quality"), qualityPage],
  alarms: [t("Alarms"), alarmsPage],
  log: [t("Log"), logPage],
};
const MISHAPS = {
  "closed-main": t("Close a main"),
  "open-hydrant": t("Open a hydrant"),
  "cut-telemetry": t("Cut telemetry"),
  "stopped-plc": t("Stop the PLC"),
};
const [header, banner, tiles, main, footer] = ["header", "banner", "summary", "page", "demo"].map((id) => document.getElementById(id));
const state = { status: null, zones: [], alarms: [], quality: null, mishaps: null };
let page = null, latest = 0, timer;

const pageName = () => (Object.hasOwn(PAGES, location.hash.slice(1)) ? location.hash.slice(1) : "overview");

function showHeader() {
  const name = state.status?.caller.name;
  const signOut = () => (setToken(null), refresh());
  show(
    header,
    h("strong", "Farpoint"),
    h("nav", Object.entries(PAGES).map(([key, [label]]) => h("a", { href: `#${key}`, "aria-current": key === pageName() && "page" }, label))),
    h("div.tools",
      h("span", { title: station.timezone }, state.status ? moment(state.status.time) : ""),
      h("button", { onclick: switchLanguage }, language === "ja" ? "English" : "日本語"),
      name ? h("button", { onclick: signOut, title: name }, t("Sign out")) : h("button", { onclick: () => signIn() }, t("Sign in"))),
  );
}

function showMishaps() {
  const toggle = async (name) => {
    state.mishaps = (await send("PUT", `demo/${name}`, { on: !state.mishaps.includes(name) })).active;
    showMishaps();
  };
  const button = ([name, label]) => h("button", { "aria-pressed": String(state.mishaps.includes(name)), onclick: () => toggle(name) }, label);
  show(footer, h("b", t("Demo")), Object.entries(MISHAPS).map(button));
}

function showTrouble(text) {
  document.body.classList.toggle("disconnected", Boolean(text));
  show(banner, text && h("p", signed("high", text)));
}

function loopTrouble({ time, last_cycle_at: last, cycle_s: cycle, clock_speed: speed }) {
  const isLate = last && seconds(time) - seconds(last) > 3 * cycle + 45 * speed;
  return isLate ? t("Control has made no decision since {time}.", { time: moment(last) }) : null;
}

async function read() {
  const [status, zones, alarms] = await Promise.all(["status", "zones", "alarms"].map(poll));
  const quality = hasRun(status, "quality") ? await poll("quality").catch(() => null) : null;
  const mishaps = status.is_demo ? (await poll("demo")).active : null;
  return { status, zones, alarms, quality, mishaps };
}

async function refresh(isForced = false) {
  clearTimeout(timer);
  const turn = ++latest;
  try {
    const fresh = await read();
    if (turn !== latest) return;
    Object.assign(state, fresh);
    station.timezone = state.status.timezone;
    showTrouble(loopTrouble(state.status));
    show(tiles, summary(state));
    if (state.mishaps) showMishaps();
    updatePage(isForced);
  } catch (error) {
    if (turn !== latest) return;
    const isLocked = error instanceof Refusal && error.status === 401;
    if (isLocked && !document.querySelector("dialog")) setToken(null);
    const since = { time: moment(state.status?.time) };
    showTrouble(isLocked ? t("Sign in to see this station.") : t("No connection to Farpoint. What is shown is from {time}.", since));
  }
  showHeader();
  timer = setTimeout(refresh, POLL_EVERY);
}

function updatePage(isForced) {
  if (page?.name !== pageName()) {
    page = { name: pageName(), ...PAGES[pageName()][1](state) };
    main.replaceChildren(page.element);
  }
  const { element } = page;
  Promise.resolve(page.update(isForced)).then(
    () => element.classList.remove("stale"),
    () => element.classList.add("stale"),
  );
}

document.documentElement.lang = language;
addEventListener("hashchange", () => (showHeader(), state.status && updatePage(true)));
changed.addEventListener("change", () => refresh(true));
showHeader();
refresh();
