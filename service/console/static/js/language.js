// The console's own words. The English text is the key to its Japanese, in static/japanese/.

const CHOICE_KEY = "farpoint language";
const TEXT_FILES = ["frame", "zones", "pumping", "map", "leaks", "calibration", "quality"];
const CODE_FILES = ["terms", "alarms", "events", "refusals"];

const browserLanguage = navigator.language.startsWith("ja") ? "ja" : "en";
export const language = localStorage.getItem(CHOICE_KEY) ?? browserLanguage;

async function load(name) {
  if (language !== "ja") return new Map();
  const response = await fetch(`static/japanese/${name}.json`);
  return new Map(Object.entries(await response.json()));
}

const [terms, alarms, events, refusals, ...textFiles] = await Promise.all([...CODE_FILES, ...TEXT_FILES].map(load));
const texts = new Map(textFiles.flatMap((file) => [...file]));

/** By the API's codes. They are empty in English, which the API itself speaks. */
export const japanese = { terms, alarms, events, refusals };

export function switchLanguage() {
  localStorage.setItem(CHOICE_KEY, language === "ja" ? "en" : "ja");
  location.reload();
}

export function t(text, values = {}) {
  const pattern = texts.get(text) ?? text;
  return pattern.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? "");
}

/** A word that the API gives as a code, such as a mode or the kind of a node. */
export const term = (code) => terms.get(code) ?? String(code).replace(/[_-]/g, " ");

export const listOf = (items) => items.join(language === "ja" ? "、" : ", ");
