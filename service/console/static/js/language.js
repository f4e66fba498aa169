// Words. The English text is its own key.

import { ALARMS, TEXTS } from "./japanese.js";

const CHOICE = "farpoint language";
export const language = localStorage.getItem(CHOICE) ?? (navigator.language.startsWith("ja") ? "ja" : "en");

export function switchLanguage() {
  localStorage.setItem(CHOICE, language === "ja" ? "en" : "ja");
  location.reload();
}

const filled = (text, values) => text.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? "");

export const t = (text, values = {}) => filled((language === "ja" && TEXTS[text]) || text, values);

/** A name that the API gives as a code, such as a mode or the kind of an event. */
export const term = (code) => (language === "ja" && TEXTS[`term ${code}`]) || code.replace(/[_-]/g, " ");

/** What happened and what to do, for an alarm or a finding. */
export function alarmWords({ code, subject, parameters, message, action }) {
  if (language !== "ja" || !ALARMS[code]) return [message, action];
  const values = { subject, ...parameters, symptom: parameters.trouble && term(parameters.trouble) };
  return ALARMS[code].map((text) => filled(text, values));
}
