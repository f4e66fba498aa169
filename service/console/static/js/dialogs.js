// Every change goes through here: an operator's token first, and then a confirmation.

import { Refusal, get, setToken } from "./api.js";
import { h, show } from "./dom.js";
import { t } from "./language.js";
import { notice } from "./widgets.js";

export const changed = new EventTarget();

export const field = (label, name, attributes = {}) => h("label", label, h("input", { name, required: true, ...attributes }));

export const numberField = (label, name, attributes) => field(label, name, { type: "number", step: "any", ...attributes });

export const selectField = (label, name, options) =>
  h("label", label, h("select", { name }, options.map(([value, text]) => h("option", { value }, text))));

/** Resolves to whether `act` was carried out. It gets the fields' values, and the dialog stays open if it throws. */
function ask(title, content, confirm, act) {
  return new Promise((resolve) => {
    const problem = h("div", { role: "alert" });
    const submit = h("button.primary", confirm);
    const cancel = h("button", { type: "button", onclick: () => dialog.close() }, t("Cancel"));
    const onsubmit = async (event) => {
      event.preventDefault();
      submit.disabled = true;
      try {
        await act(Object.fromEntries(new FormData(event.target)));
        dialog.close("done");
      } catch (error) {
        show(problem, notice("high", error instanceof Refusal ? error.message : t("No answer. Check whether it took effect.")));
      }
      submit.disabled = false;
    };
    const dialog = h("dialog", h("form.stack", { onsubmit }, h("h2", title), content, problem, h("div.row", cancel, submit)));
    dialog.addEventListener("close", () => {
      dialog.remove();
      changed.dispatchEvent(new Event("change"));
      resolve(dialog.returnValue === "done");
    });
    document.body.append(dialog);
    dialog.showModal();
  });
}

export function signIn({ needsOperator = false } = {}) {
  const input = field(t("Token"), "token", { type: "password", autocomplete: "off", pattern: "\\s*[!-~]+\\s*" });
  return ask(t("Sign in"), input, t("Sign in"), async ({ token }) => {
    setToken(token.trim());
    try {
      const { caller } = await get("status");
      if (needsOperator && caller.role !== "operator") throw new Refusal(403, { message: t("This token may only read.") });
    } catch (error) {
      setToken(null);
      throw error;
    }
  });
}

export async function change(status, title, content, act) {
  if (status.caller.role !== "operator" && !(await signIn({ needsOperator: true }))) return false;
  let isSaved = true;
  const isDone = await ask(title, content, t("Confirm"), async (values) => (isSaved = (await act(values))?.saved !== false));
  if (!isSaved) await ask(t("Not saved"), h("p", t("It is in force, but the disk has failed: a restart would undo it.")), t("Confirm"), () => {});
  return isDone;
}
