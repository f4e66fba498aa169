// The map's canvas: holds the viewport, answers gestures, and draws the scene that a page gives it.

import { COLOURS } from "../colours.js";
import { h, watchSize } from "../dom.js";
import { t } from "../language.js";
import { button } from "../widgets.js";
import { drawScene } from "./drawing.js";
import { listenToGestures, STEP_ZOOM } from "./gestures.js";
import { boundsOf } from "./network.js";
import { elementAt, elementToward } from "./picking.js";
import { Viewport } from "./viewport.js";

const QUICK_DRAWING = 8; // ms; a scene that takes longer is moved as a picture during a gesture
const REST = 140; // ms without a gesture, after which it is drawn properly
const NEAR_SPACING = 40; // px of typical pipe, when the map goes to something
const KEEP_INSIDE = 30; // px from the edge, within which the keyboard's selection is kept

export class MapCanvas {
  #network = null;
  #scene = null;
  #viewport = null;
  #isFitted = true; // until the user moves it, the map follows the size of the window
  #picture = { canvas: document.createElement("canvas"), viewport: null, drawingTime: 0 };
  #targets = [];
  #isSceneDrawn = false;
  #frame = null;
  #restTimer = null;
  #whenSized = null;

  /** `onSelect` gets an element, or null. */
  constructor(onSelect) {
    this.onSelect = onSelect;
    const help = t(
      "Map of the network. The arrow keys select along the pipes, Shift and an arrow pans, + and − zoom, and 0 shows all.",
    );
    this.canvas = h("canvas", { tabindex: 0, role: "application", "aria-label": help });
    const tools = h(
      "div.map-tools",
      button("+", () => this.zoom(STEP_ZOOM), { "aria-label": t("Zoom in") }),
      button("−", () => this.zoom(1 / STEP_ZOOM), { "aria-label": t("Zoom out") }),
      button(t("Fit"), () => this.fit()),
    );
    const keys = h(
      "p.map-keys",
      { "aria-hidden": "true" },
      t("Arrows: select · Shift + arrows: pan · + −: zoom · 0: all"),
    );
    this.element = h("div.map", this.canvas, keys, tools);
    listenToGestures(this.canvas, this);
    watchSize(this.canvas, () => this.#resize());
  }

  show(network, scene) {
    const isNew = network.layout.fingerprint !== this.#network?.layout.fingerprint;
    this.#network = network;
    this.#scene = scene;
    this.#isSceneDrawn = false;
    this.element.hidden = !network.hasCoordinates;
    if (isNew) this.fit();
    this.#requestFrame();
  }

  fit() {
    this.#isFitted = true;
    this.#resize();
  }

  pan(right, down) {
    this.#move(this.#viewport?.panned(right, down));
  }

  zoom(factor, about) {
    this.#move(this.#viewport?.zoomed(factor, about));
  }

  /** Goes near enough to tell these elements from their neighbours. `room` is how many times their own size to show. */
  goTo(elements, room = 1) {
    if (!this.#viewport) {
      this.#whenSized = () => this.goTo(elements, room);
      return;
    }
    const places = elements.map((element) => this.#network.placeOf(element)).filter(Boolean);
    if (!places.length) return;
    const bounds = boundsOf(places.map(({ x, y }) => [x, y]));
    const roomy = { ...bounds, width: room * bounds.width, height: room * bounds.height };
    const nearest = NEAR_SPACING / this.#network.typicalLength;
    const framed = this.#viewport.framing(roomy, places.length > 1 ? nearest : Math.max(nearest, this.#viewport.scale));
    if (framed.scale > framed.whole) this.#move(framed);
    else this.fit();
  }

  pickAt(point) {
    if (this.#viewport) this.onSelect(elementAt(this.#network, this.#viewport, this.#targets, point));
  }

  step(right, down) {
    if (!this.#viewport) return;
    const element = elementToward(this.#network, this.#viewport, this.#scene.selected, right, down);
    const place = this.#network.placeOf(element);
    if (!this.#viewport.holds(this.#viewport.toScreen(place), KEEP_INSIDE))
      this.#move(this.#viewport.with({ x: place.x, y: place.y }));
    this.onSelect(element);
  }

  deselect() {
    this.onSelect(null);
  }

  #resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width || !this.#network?.hasCoordinates) return;
    const whole = Viewport.showing(this.#network.bounds, width, height);
    this.#viewport = this.#isFitted ? whole : this.#viewport.with({ width, height, whole: whole.scale });
    this.#isSceneDrawn = false;
    this.#requestFrame();
    const waiting = this.#whenSized;
    this.#whenSized = null;
    waiting?.();
  }

  #move(viewport) {
    if (!viewport) return;
    this.#viewport = viewport;
    this.#isFitted = false;
    clearTimeout(this.#restTimer);
    this.#restTimer = setTimeout(() => {
      this.#restTimer = null;
      this.#requestFrame();
    }, REST);
    this.#requestFrame();
  }

  #requestFrame() {
    this.#frame ??= requestAnimationFrame(() => {
      this.#frame = null;
      if (this.#viewport && this.#scene) this.#drawFrame();
    });
  }

  #drawFrame() {
    const picture = this.#picture;
    const isCurrent = this.#isSceneDrawn && picture.viewport === this.#viewport;
    const canWait = this.#restTimer !== null && picture.drawingTime > QUICK_DRAWING;
    if (!isCurrent && !canWait) this.#drawPicture();
    const { width, height, scale } = this.#viewport;
    const pen = blankPen(this.canvas, width, height);
    const drawn = picture.viewport;
    const stretch = scale / drawn.scale;
    const centre = this.#viewport.toScreen(drawn);
    const [shownWidth, shownHeight] = [stretch * drawn.width, stretch * drawn.height];
    pen.drawImage(picture.canvas, centre.x - shownWidth / 2, centre.y - shownHeight / 2, shownWidth, shownHeight);
  }

  #drawPicture() {
    const started = performance.now();
    const picture = this.#picture;
    const pen = blankPen(picture.canvas, this.#viewport.width, this.#viewport.height);
    this.#targets = drawScene(pen, this.#network, this.#viewport, this.#scene);
    pen.getImageData(0, 0, 1, 1); // the browser draws lazily, and this makes it finish, so that the time is true
    picture.viewport = this.#viewport;
    picture.drawingTime = performance.now() - started;
    this.#isSceneDrawn = true;
  }
}

/** In CSS px, whatever the screen's density. */
function blankPen(canvas, width, height) {
  const [across, down] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
  if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
  const pen = canvas.getContext("2d", { willReadFrequently: !canvas.isConnected });
  pen.setTransform(across / width, 0, 0, down / height, 0, 0);
  pen.fillStyle = COLOURS.paper;
  pen.fillRect(0, 0, width, height);
  return pen;
}
