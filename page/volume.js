// Three linked cuts through a volume.

import { element, figures, say, setLines, setText } from "./dom.js";
import { Layer } from "./layer.js";
import { Levels } from "./levels.js";
import { both, Camera, Pane, REACH } from "./pane.js";
import { readOut } from "./readout.js";
import { Slider } from "./slider.js";

/** @import {Pair, VolumeFacts} from "./api.js" */

const NAMES = ["z", "y", "x"];
/** Those of the sliders in page.css. */
const COLOURS = ["#5cb8f0", "#6fcf97", "#f2c261"];
/** The volume's axes that run down and across each cut. */
const PLANES = [
  [1, 2],
  [0, 2],
  [0, 1],
];

export class VolumeView {
  #serial = 0;
  #position = [0, 0, 0];
  #levels = new Levels();
  /** Levels that followed the cuts would show an empty slice as loud noise, so they hold once all have come. */
  #isOpening = true;
  /** The cut that the keys act on. */
  #active = 0;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
    this.sliders = NAMES.map((name, axis) => new Slider(name, (index) => this.#move(axis, index)));
    this.layers = NAMES.map(() => new Layer(redraw));
    /** @type {Pane[]} */
    this.panes = NAMES.map((name, axis) => {
      const click = (/** @type {Pair} */ point) => {
        this.panes[axis].pixelAt(point).forEach((index, along) => {
          this.#position[PLANES[axis][along]] = index;
        });
        redraw();
      };
      const grab = (/** @type {Pair} */ point) =>
        this.#isOnCrosshair(axis, point) ? { cursor: "move", drag: click } : undefined;
      return new Pane(`cut-${name}`, { moved: () => this.#link(axis), click, grab }).listenToWheel();
    });
  }

  get pane() {
    return this.panes[this.#active];
  }

  /** @param {number} steps */
  step(steps) {
    this.sliders[this.#active].nudge(steps);
  }

  /** @param {VolumeFacts} facts @param {number} serial */
  draw(facts, serial) {
    if (serial !== this.#serial) this.#open(facts, serial);
    const axes = facts.shape[0] > 1 ? [0, 1, 2] : [0];
    const images = axes.flatMap((axis) => this.layers[axis].whole?.values ?? []);
    this.#levels.measure(images);
    for (const axis of axes) this.#drawCut(axis, facts, axes.length > 1);
    this.#isOpening &&= images.length < axes.length || this.layers.some((layer) => layer.isBusy);
    this.#levels.isAutomatic &&= this.#isOpening;
    element("cuts").ariaBusy = String(this.layers.some((layer) => layer.isBusy));
    say("cut-error", this.layers.find((layer) => layer.error)?.error ?? "");
    setText(
      "caption",
      axes.length > 1 ? "Click to move the cuts, scroll to zoom, drag to pan." : "Scroll to zoom, drag to pan.",
    );
    const [pixel, voxel] = [this.pane.hovered, [...this.#position]];
    pixel?.forEach((index, along) => {
      voxel[PLANES[this.#active][along]] = index;
    });
    const place = NAMES.map((name, axis) => `${name} ${voxel[axis]}`).join(", ");
    readOut(pixel && { layer: this.layers[this.#active], pixel, place, unit: facts.is_recorded ? facts.unit : null });
    return this.#levels;
  }

  /** @param {VolumeFacts} facts @param {number} serial */
  #open({ name, format, shape, sample_type, voxel_size, unit }, serial) {
    this.#serial = serial;
    this.#position = shape.map((length) => Math.floor(length / 2));
    this.#levels = new Levels();
    this.#isOpening = true;
    this.#active = 0;
    this.layers = NAMES.map(() => new Layer(this.redraw));
    this.panes.forEach((pane, axis) => {
      pane.camera = new Camera(both((along) => shape[PLANES[axis][along]]));
      pane.canvas.hidden = axis > 0 && shape[0] === 1;
      this.sliders[axis].count(shape[axis]);
    });
    element("cuts").classList.toggle("flat", shape[0] === 1);
    const voxels =
      voxel_size === null ? "No voxel size is recorded" : `Voxels of ${figures(voxel_size)} ${unit ?? "units"}`;
    setLines("volume-facts", [`Name: ${name}`, `${format}, ${shape.join(" × ")}, ${sample_type}`, voxels]);
  }

  /** @param {number} axis @param {VolumeFacts} facts @param {boolean} hasCrosshair */
  #drawCut(axis, facts, hasCrosshair) {
    const [pane, layer, index] = [this.panes[axis], this.layers[axis], this.#position[axis]];
    this.sliders[axis].show(index);
    layer.show({ name: "volume", axis, index, size: pane.camera.size, version: this.#serial });
    pane.clear();
    pane.paint(layer, this.#levels);
    pane.scaleBar(facts);
    if (!hasCrosshair) return;
    PLANES[axis].forEach((other, along) => {
      pane.line(along, this.#position[other] + 0.5, `${COLOURS[other]}90`);
    });
    const isLate = layer.shown?.index !== index;
    pane.label(`${NAMES[axis]} = ${index}${isLate ? " …" : ""}`, [18, 18], { colour: COLOURS[axis] });
  }

  /** @param {number} axis @param {number} index */
  #move(axis, index) {
    this.#position[axis] = index;
    this.redraw();
  }

  /** @param {number} axis @param {Pair} point */
  #isOnCrosshair(axis, point) {
    const [down, across] = both((along) => point[along] - this.#position[PLANES[axis][along]] - 0.5);
    return Math.hypot(down, across) * this.panes[axis].scale[0] < 2 * REACH;
  }

  /** The other cuts take this one's zoom, and its place along the axes that they share. @param {number} axis */
  #link(axis) {
    const { camera, hasPointer } = this.panes[axis];
    if (hasPointer) this.#active = axis;
    if (axis === this.#active) {
      const center = this.#position.map((index) => index + 0.5);
      [center[PLANES[axis][0]], center[PLANES[axis][1]]] = camera.center;
      this.panes.forEach(({ camera: other }, across) => {
        if (other === camera) return;
        const isFitted = (/** @type {number} */ along) => camera.zoom === 1 && PLANES[across][along] === axis;
        other.zoom = camera.zoom;
        other.center = both((along) => (isFitted(along) ? other.size[along] / 2 : center[PLANES[across][along]]));
      });
    }
    this.redraw();
  }
}
