// The frame: polls the station, says when it cannot, and hands the state to the page that is open.

import { hasRun, poll, Refusal, setToken, Unanswered } from "./api.js";
import { showMishaps } from "./demo.js";
import { changed, session, signIn } from "./dialogs.js";
import { h, show } from "./dom.js";
import { moment, seconds, station } from "./format.js";
import { language, switchLanguage, t } from "./language.js";
import { alarmsPage } from "./pages/alarms.js";
import { calibrationPage } from "./pages/calibration.js";
import { leaksPage } from "./pages/leaks.js";
import { logPage } from "./pages/log.js";
import { networkPage } from "./pages/network.js";
import { overviewPage } from "./pages/overview.js";
import { pumpingPage } from "./pages/pumping.js";
import { qualityPage } from "./pages/quality.js";
import { summary } from "./summary.js";
import { button, signed } from "./widgets.js";

const POLL_EVERY = 1500; // ms
const LATE_CYCLES = 3; // with no decision, before the loop is called late
const LATE_GRACE = 45; // real s more, for a connection attempt that holds a cycle up

// A page is made from the state, which is kept current, and is `{ element, update(isForced) }`.
const PAGES = {
  overview: { label: t("Overview"), make: overviewPage },
  pumping: { label: t("Pumping"), make: pumpingPage, isOffered: (status) => status?.has_pumping },
  network: { label: t("Network"), make: networkPage },
  leaks: { label: t("Leaks"), make: leaksPage },
  calibration: { label: t("Calibration"), make: calibrationPage },
  quality: { label: t("Water quality"), make: qualityPage },
  alarms: { label: t("Alarms"), make: alarmsPage },
  log: { label: t("Log"), make: logPage },
};

const byId = (id) => document.getElementById(id);
const state = { status: null, zones: [], alarms: [], quality: null, network: null, mishaps: null };
let page = null;
let latestPoll = 0;
let pollTimer = null;
let modelUnits = null;

function pageName() {
  const name = location.hash.slice(1);
  const hasOnlyPumps = state.status?.has_pumping && !state.zones.length;
  if (Object.hasOwn(PAGES, name)) return name;
  return hasOnlyPumps ? "pumping" : "overview";
}

function signOut() {
  setToken(null);
  refresh();
}

function showHeader() {
  const caller = state.status?.caller.name;
  const link = ([name, { label }]) =>
    h("a", { href: `#${name}`, "aria-current": name === pageName() && "page" }, label);
  const offered = Object.entries(PAGES).filter(([, { isOffered }]) => !isOffered || isOffered(state.status));
  const otherLanguage = language === "ja" ? { lang: "en", name: "English" } : { lang: "ja", name: "日本語" };
  show(
    byId("header"),
    h("h1", "Farpoint"),
    h("nav", { "aria-label": t("Pages") }, offered.map(link)),
    h(
      "div.tools",
      h("span", { title: station.timezone }, state.status ? moment(state.status.time) : ""),
      button(otherLanguage.name, switchLanguage, { lang: otherLanguage.lang }),
      caller ? button(t("Sign out"), signOut, { title: caller }) : button(t("Sign in"), () => signIn()),
    ),
  );
  document.title = `${PAGES[pageName()].label} – Farpoint`;
}

function showBanner(text) {
  document.body.classList.toggle("disconnected", Boolean(text));
  show(byId("banner"), text && h("p", signed("high", text)));
}

function lateLoopText({ time, last_cycle_at: lastCycle, cycle_s: cycle, clock_speed: speed }) {
  const isLate = lastCycle && seconds(time) - seconds(lastCycle) > LATE_CYCLES * cycle + LATE_GRACE * speed;
  return isLate ? t("Control has made no decision since {time}.", { time: moment(lastCycle) }) : null;
}

async function readState() {
  const [status, zones, alarms] = await Promise.all(["status", "zones", "alarms"].map(poll));
  const quality = hasRun(status, "quality") ? await poll("quality").catch(() => null) : null;
  const network = zones.length ? null : await poll("network");
  const mishaps = status.is_demo ? (await poll("demo")).active : null;
  modelUnits = zones[0] ?? modelUnits ?? (await poll("network/map/units"));
  return { status, zones, alarms, quality, network, mishaps };
}

function showState(isForced) {
  session.role = state.status.caller.role;
  station.timezone = state.status.timezone;
  station.pressureUnit = modelUnits.pressure_unit;
  station.flowUnit = modelUnits.flow_unit;
  showBanner(lateLoopText(state.status));
  show(byId("summary"), summary(state));
  if (state.mishaps) showMishaps(byId("demo"), state.mishaps);
  updatePage(isForced);
}

function showFailure(error) {
  const isLocked = error instanceof Refusal && error.status === 401;
  if (isLocked && !document.querySelector("dialog")) setToken(null);
  const since = { time: moment(state.status?.time) };
  showBanner(
    isLocked ? t("Sign in to see this station.") : t("No connection to Farpoint. What is shown is from {time}.", since),
  );
}

async function refresh(isForced = false) {
  clearTimeout(pollTimer);
  const thisPoll = ++latestPoll;
  const outcome = await readState().then(
    (fresh) => ({ fresh }),
    (error) => ({ error }),
  );
  if (thisPoll !== latestPoll) return;
  pollTimer = setTimeout(refresh, POLL_EVERY);
  if (outcome.fresh) {
    Object.assign(state, outcome.fresh);
    showState(isForced);
  } else {
    showFailure(outcome.error);
  }
  showHeader();
}

/** A page whose own requests fail is hatched. Any other failure is a fault here, and goes to the browser's log too. */
async function updatePage(isForced) {
  if (page?.name !== pageName()) {
    page = { name: pageName(), ...PAGES[pageName()].make(state) };
    byId("page").replaceChildren(page.element);
  }
  const { element, update } = page;
  try {
    await update(isForced);
    element.classList.remove("stale");
  } catch (error) {
    element.classList.add("stale");
    const isRequestFailure = error instanceof Refusal || error instanceof Unanswered;
    if (!isRequestFailure) console.error(error);
  }
}

document.documentElement.lang = language;
byId("summary").setAttribute("aria-label", t("Summary"));
addEventListener("hashchange", () => {
  showHeader();
  if (state.status) updatePage(true);
});
changed.addEventListener("change", () => refresh(true));
showHeader();
refresh();
