// What lets a user judge an image: the wipe with FBP, what was removed from FBP, and the ruler.

import { button, clamp } from "./dom.js";
import { Layer } from "./layer.js";
import { Levels } from "./levels.js";
import { both, REACH } from "./pane.js";
import { drawRuler } from "./ruler.js";

/**
 * @import {Lengths, Pair} from "./api.js"
 * @import {Drag, Pane} from "./pane.js"
 * @typedef {{own: Layer, fbp: Layer, removed: Layer}} Layers
 */

export const ACCENT = "#5cb8f0";

/** @param {() => void} redraw @returns {Layers} */
export const newLayers = (redraw) => ({ own: new Layer(redraw), fbp: new Layer(redraw), removed: new Layer(redraw) });

export class Evidence {
  /** @type {"wipe" | "removed" | undefined} */
  mode;
  /** Until FBP has come, the image is shown as it is. */
  hasFbp = false;
  removedLevels = new Levels(true);
  #wipe;
  #isMeasuring = false;
  /** @type {{pane: Pane, ends: Pair[]} | undefined} */
  #line;

  /** @param {number} wipe The wipe's first place, as a share of a canvas's width. */
  constructor(wipe) {
    this.#wipe = wipe;
  }

  /** @param {"wipe" | "removed" | "measure"} name That of its button. */
  toggle(name) {
    if (name === "measure") [this.#isMeasuring, this.#line] = [!this.#isMeasuring, undefined];
    else this.mode = this.mode === name ? undefined : name;
  }

  get showsRemoved() {
    return this.hasFbp && this.mode === "removed";
  }

  get caption() {
    if (this.#isMeasuring) return "Drag a line, to see its length and the values along it.";
    return this.showsRemoved ? "FBP less the result. It should be noise and streaks, and no part of the sample." : "";
  }

  showButtons() {
    for (const name of ["wipe", "removed"]) button(name).ariaPressed = String(this.mode === name);
    button("measure").ariaPressed = String(this.#isMeasuring);
  }

  /** @param {Pane} pane */
  #wipeColumn(pane) {
    return this.hasFbp && this.mode === "wipe" ? pane.toImage([0, this.#wipe * pane.extent[1]])[1] : -Infinity;
  }

  /** The layer that is seen at a pixel, and what the readout calls it. @param {Pane} pane @param {Layers} layers @param {Pair} pixel */
  seenAt(pane, { own, fbp, removed }, pixel) {
    if (this.showsRemoved) return { layer: removed, name: "Removed, " };
    return pixel[1] + 0.5 < this.#wipeColumn(pane) ? { layer: fbp, name: "FBP, " } : { layer: own, name: "" };
  }

  /** @param {Pane} pane @param {Pair} start @returns {{cursor: string, drag: Drag} | undefined} */
  grab(pane, start) {
    if (Math.abs(start[1] - this.#wipeColumn(pane)) * pane.scale[1] <= 2 * REACH) {
      const drag = (/** @type {Pair} */ point) => {
        this.#wipe = clamp(pane.toScreen(point)[1] / pane.extent[1], 0.01, 0.99);
      };
      return { cursor: "ew-resize", drag };
    }
    const drag = (/** @type {Pair} */ point) => {
      const inside = (/** @type {Pair} */ end) => both((axis) => clamp(end[axis], 0, pane.camera.size[axis]));
      this.#line = { pane, ends: [inside(start), inside(point)] };
    };
    return this.#isMeasuring ? { cursor: "cell", drag } : undefined;
  }

  /** @param {Pane} pane @param {Layers} layers @param {Levels} levels @param {Lengths} lengths */
  paint(pane, { own, fbp, removed }, levels, lengths) {
    const [{ context, extent }, isWiped] = [pane, this.#wipeColumn(pane) > -Infinity];
    if (this.showsRemoved) pane.paint(removed, this.removedLevels);
    else pane.paint(own, levels);
    if (isWiped) {
      const [height, place] = [extent[0], Math.round(this.#wipe * extent[1])];
      context.save();
      context.beginPath();
      context.rect(0, 0, place, height);
      context.clip();
      context.clearRect(0, 0, place, height);
      pane.paint(fbp, levels);
      context.restore();
      context.fillStyle = ACCENT;
      context.fillRect(place - 1, 0, 2, height);
      context.beginPath();
      context.roundRect(place - 5, height / 2 - 18, 10, 36, 5);
      context.fill();
      pane.label("FBP", [18, place - 8], { endsThere: true });
      pane.label("tomogrid", [18, place + 8]);
    }
    pane.scaleBar(lengths);
    const measured = this.showsRemoved ? [removed] : isWiped ? [own, fbp] : [own];
    if (this.#line?.pane === pane) drawRuler(pane, this.#line.ends, measured, lengths);
  }
}
