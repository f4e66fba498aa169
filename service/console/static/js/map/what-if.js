// What if these pipes were shut, or this much drawn here? The question is built up by choosing things on the map.

import { send } from "../api.js";
import { COLOURS } from "../colours.js";
import { numberField, valuesOf } from "../dialogs.js";
import { h } from "../dom.js";
import { flow, inUnit, station, unitName } from "../format.js";
import { t } from "../language.js";
import { failureWords } from "../messages.js";
import { button, notice } from "../widgets.js";
import { keyItem } from "./legend.js";
import { fireFlowAnswer, outcomeAnswer } from "./what-if-answers.js";

const USUAL_DRAW = 0.01; // m³/s, about one hydrant's
const SHUT_GLOW = `${COLOURS.computed}66`;

/** One question at a time to a route. An answer that has been overtaken by a newer question is dropped. */
class Question {
  state = null; // null, or one of { isWaiting }, { answer } and { failure }
  #latest = 0;

  constructor(path, redraw) {
    Object.assign(this, { path, redraw });
  }

  async ask(body) {
    const turn = ++this.#latest;
    this.state = { isWaiting: true };
    this.redraw();
    const state = await send("POST", this.path, body).then(
      (answer) => ({ answer }),
      (error) => ({ failure: failureWords(error) }),
    );
    if (turn !== this.#latest) return;
    this.state = state;
    this.redraw();
  }

  drop() {
    this.#latest += 1;
    this.state = null;
  }

  shown(worded) {
    if (this.state?.isWaiting) return h("p.note", t("The result is still being worked out."));
    if (this.state?.failure) return notice("high", this.state.failure);
    return this.state && worded(this.state.answer);
  }
}

export class WhatIf {
  #shut = new Set(); // link ids
  #draws = new Map(); // m³/s by node id

  constructor(state, redraw) {
    Object.assign(this, { state, redraw });
    this.outcome = new Question("network/what-if", redraw);
    this.fireFlow = new Question("network/fire-flow", redraw);
  }

  reset() {
    this.#shut.clear();
    this.#draws.clear();
    this.outcome.drop();
    this.fireFlow.drop();
  }

  #changed() {
    this.fireFlow.drop();
    if (this.#shut.size + this.#draws.size === 0) {
      this.outcome.drop();
      this.redraw();
      return;
    }
    const draws = [...this.#draws].map(([node, rate]) => ({ node, flow_m3_s: rate }));
    this.outcome.ask({ shut: [...this.#shut], draws });
  }

  #toggleShut(id) {
    if (!this.#shut.delete(id)) this.#shut.add(id);
    this.#changed();
  }

  #setDraw(id, rate) {
    if (rate) this.#draws.set(id, rate);
    else this.#draws.delete(id);
    this.#changed();
  }

  /** What can be asked about the chosen element. */
  actions(network, element) {
    const id = network.idOf(element);
    if (element.type === "link") {
      return h(
        "p",
        button(t("What if it were shut?"), () => this.#toggleShut(id), { "aria-pressed": String(this.#shut.has(id)) }),
      );
    }
    if (network.layout.node_kinds[element.index] !== "junction") return null;
    const unit = station.flowUnit;
    const onsubmit = (event) => {
      event.preventDefault();
      this.#setDraw(id, valuesOf(event.target).draw * unit.factor);
    };
    const usual = Number(inUnit(USUAL_DRAW, unit).toPrecision(2));
    return h(
      "form.row.fields",
      { onsubmit },
      numberField(`${t("Draw here")} (${unitName(unit)})`, "draw", { min: 0, value: usual }),
      h("button", t("What if?")),
      button(t("Fire flow"), () => this.fireFlow.ask({ node: id, shut: [...this.#shut] })),
    );
  }

  /** The question so far, and its answer. `explorer` shows the customers that it names. */
  answer(explorer) {
    if (!this.outcome.state && !this.fireFlow.state) return null;
    const clear = () => {
      this.reset();
      this.redraw();
      explorer.map.canvas.focus({ preventScroll: true });
    };
    const change = (text, undo) =>
      h("li", text, " ", button(t("Undo"), undo, { class: "link", "aria-label": `${t("Undo")}: ${text}` }));
    return h(
      "div.what-if",
      h("div.row", h("h2", t("What if")), button(t("Clear"), clear, { class: "push" })),
      h(
        "ul",
        [...this.#shut].map((id) => change(t("{link} is shut.", { link: id }), () => this.#toggleShut(id))),
        [...this.#draws].map(([id, rate]) =>
          change(t("{flow} is drawn at {node}.", { flow: flow(rate), node: id }), () => this.#setDraw(id, 0)),
        ),
      ),
      h(
        "div",
        { role: "status" },
        this.outcome.shown((outcome) => outcomeAnswer(outcome, this.state, explorer)),
        this.fireFlow.shown(fireFlowAnswer),
      ),
      h("p.note", t("This is the model's answer. Nothing is changed in the network.")),
    );
  }

  addTo(scene, network) {
    const shut = network.links([...this.#shut]);
    scene.highlights.push({ links: shut, colour: SHUT_GLOW, width: 9 });
    for (const link of shut) scene.closed.add(link);
    for (const [id, rate] of this.#draws)
      scene.markers.push({ element: network.node(id), symbol: "spot", text: flow(rate) });
    const outcome = this.outcome.state?.answer;
    if (!outcome) return;
    const signs = (customers, priority) => customers.map(({ node }) => ({ element: network.node(node), priority }));
    scene.beyond = [...signs(outcome.cut_off, "high"), ...signs(outcome.short, "medium")];
  }

  /** For the map's legend, or null while the map's signs are not those of an answer. */
  key() {
    const outcome = this.outcome.state?.answer;
    if (!outcome) return null;
    return [
      outcome.cut_off_count > 0 && keyItem("beyond", t("would be cut off")),
      outcome.short_count > 0 && keyItem("beyond", t("would fall short"), { priority: "medium" }),
    ];
  }
}
