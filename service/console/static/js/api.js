// The REST API, with the operator's token. The token lasts as long as the tab.

const TOKEN = "farpoint token";
const READ_TIMEOUT = 6000, WORK_TIMEOUT = 65000; // ms

export class Refusal extends Error {
  constructor(status, problem) {
    super([problem?.message ?? `HTTP ${status}`, problem?.cure].filter(Boolean).join(" "));
    this.status = status;
  }
}

export function setToken(token) {
  if (token) sessionStorage.setItem(TOKEN, token);
  else sessionStorage.removeItem(TOKEN);
}

export async function send(method, path, body, timeout = WORK_TIMEOUT) {
  const token = sessionStorage.getItem(TOKEN);
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) };
  const signal = AbortSignal.timeout(timeout);
  const response = await fetch(`api/v1/${path}`, { method, headers, signal, body: body && JSON.stringify(body) });
  const answer = response.status === 204 ? null : await response.json().catch(() => null);
  if (!response.ok) throw new Refusal(response.status, answer?.error);
  return answer;
}

export const get = (path) => send("GET", path);
export const poll = (path) => send("GET", path, undefined, READ_TIMEOUT);
export const part = encodeURIComponent;

/** Whether the worker has run this stage. Asking for its result any earlier would only be refused. */
export const hasRun = (status, stage) => Boolean(status.model?.stages.find((each) => each.name === stage)?.last_success);
