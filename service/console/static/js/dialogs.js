// Every change goes through here: an operator's token first, and then a confirmation.

import { get, Refusal, setToken } from "./api.js";
import { h, show } from "./dom.js";
import { t } from "./language.js";
import { failureWords } from "./messages.js";
import { button, notice } from "./widgets.js";

const DONE = "done";

/** Fires "change" when a dialog has closed, so that the page is read again at once. */
export const changed = new EventTarget();

/** The frame keeps this current. A page's buttons may have been drawn before the operator signed in. */
export const session = { role: null };

export function field(label, name, attributes = {}) {
  return h("label", label, h("input", { name, required: true, ...attributes }));
}

export const numberField = (label, name, attributes) =>
  field(label, name, { type: "number", step: "any", ...attributes });

/** `options` are `[value, text]`. */
export function selectField(label, name, options) {
  return h(
    "label",
    label,
    h(
      "select",
      { name },
      options.map(([value, text]) => h("option", { value }, text)),
    ),
  );
}

export const valuesOf = (form) => Object.fromEntries(new FormData(form));

/** A number field's value, or null if it was left empty. */
export const optionalNumber = (text) => (text === "" ? null : Number(text));

/** Resolves to whether `act` was carried out. It gets the fields' values, and the dialog stays open if it throws. */
function ask({ title, content, confirm, act }) {
  const problem = h("div", { role: "alert" });
  const submit = h("button.primary", confirm);
  const cancel = button(t("Cancel"), () => dialog.close());
  let isActing = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (isActing) return;
    isActing = true;
    submit.setAttribute("aria-disabled", "true"); // `disabled` would take the keyboard's focus away
    try {
      await act(valuesOf(event.target));
      dialog.close(DONE);
    } catch (error) {
      show(
        problem,
        notice("high", failureWords(error, t("Farpoint did not answer. Check whether the change took effect."))),
      );
    }
    isActing = false;
    submit.removeAttribute("aria-disabled");
  }

  const form = h("form.stack", { onsubmit }, h("h2", title), content, problem, h("div.row", cancel, submit));
  const dialog = h("dialog", { "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      changed.dispatchEvent(new Event("change"));
      resolve(dialog.returnValue === DONE);
    });
  });
}

export async function signIn({ needsOperator = false } = {}) {
  let role = null;
  async function act({ token }) {
    setToken(token.trim());
    try {
      const { caller } = await get("status");
      if (needsOperator && caller.role !== "operator")
        throw new Refusal(403, { message: t("This token may only read.") });
      role = caller.role;
    } catch (error) {
      setToken(null);
      throw error;
    }
  }
  const content = field(t("Token"), "token", { type: "password", autocomplete: "off", pattern: "\\s*[!-~]+\\s*" });
  const isSignedIn = await ask({ title: t("Sign in"), content, confirm: t("Sign in"), act });
  if (isSignedIn) session.role = role; // The operator's next action may come before the frame's next poll.
  return isSignedIn;
}

export async function change({ title, content, act }) {
  const isOperator = session.role === "operator" || (await signIn({ needsOperator: true }));
  if (!isOperator) return;
  let isSaved = true;
  async function actAndNote(values) {
    const answer = await act(values);
    isSaved = answer?.saved !== false;
  }
  await ask({ title, content, confirm: t("Confirm"), act: actAndNote });
  if (isSaved) return;
  const warning = h("p", t("The change is in force, but the disk has failed: a restart would undo it."));
  await ask({ title: t("Not saved"), content: warning, confirm: t("Confirm"), act: () => {} });
}
