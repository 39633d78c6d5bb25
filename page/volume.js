// Three linked cuts through a volume.

import { duration, element, figures, recall, remember, say, sentence, setLines, setText } from "./dom.js";
import { Evidence, newLayers } from "./evidence.js";
import { Levels } from "./levels.js";
import { both, Camera, Pane, REACH } from "./pane.js";
import { readOut } from "./readout.js";
import { Slider } from "./slider.js";

/** @import {Pair, VolumeFacts, VolumeState} from "./api.js" */

const NAMES = ["z", "y", "x"];
/** Those of the sliders in page.css. */
const COLOURS = ["#5cb8f0", "#6fcf97", "#f2c261"];
/** The volume's axes that run down and across each cut. */
const PLANES = [
  [1, 2],
  [0, 2],
  [0, 1],
];

/** Beside the crosshair, which starts in the middle. */
const WIPE = 0.42;

export class VolumeView {
  #serial = 0;
  #position = [0, 0, 0];
  /** The point that the zoomed cuts have in their middles. @type {number[] | undefined} */
  #center;
  evidence = new Evidence(WIPE);
  #levels = new Levels();
  /** Levels that followed the cuts would show an empty slice as loud noise, so they hold once all have come. */
  #isOpening = true;
  /** The cut that the keys act on. */
  #active = 0;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
    this.sliders = NAMES.map((name, axis) => new Slider(name, (index) => this.#move(axis, index)));
    this.layers = NAMES.map(() => newLayers(redraw));
    /** @type {Pane[]} */
    this.panes = NAMES.map((name, axis) => {
      const click = (/** @type {Pair} */ point) => {
        this.panes[axis].pixelAt(point).forEach((index, along) => {
          this.#position[PLANES[axis][along]] = index;
        });
        redraw();
      };
      const grab = (/** @type {Pair} */ point) =>
        this.evidence.grab(this.panes[axis], point) ??
        (this.#isOnCrosshair(axis, point) ? { cursor: "move", drag: click } : undefined);
      const moved = () => {
        if (this.panes[axis].hasPointer) this.#active = axis;
        redraw();
      };
      const [steered, anchor] = [() => this.#link(axis), () => this.#crosshair(axis)];
      return new Pane(`cut-${name}`, { moved, steered, anchor, click, grab }).listenToWheel();
    });
  }

  get pane() {
    return this.panes[this.#active];
  }

  /** @param {number} steps */
  step(steps) {
    this.sliders[this.#active].nudge(steps);
  }

  /** @param {VolumeFacts} facts @param {VolumeState} state @param {number} time */
  draw(facts, { serial, fbp }, time) {
    if (serial !== this.#serial) this.#open(facts, serial);
    const [axes, { evidence }] = [facts.shape[0] > 1 ? [0, 1, 2] : [0], this];
    evidence.hasFbp = Boolean(fbp?.facts);
    const levels = evidence.showsRemoved ? evidence.removedLevels : this.#levels;
    const images = axes.flatMap((axis) => this.#mainLayer(axis).whole?.values ?? []);
    levels.measure(images);
    for (const axis of axes) this.#drawCut(axis, facts, time, axes.length > 1);
    const layers = this.layers.flatMap((each) => Object.values(each));
    const [isBusy, isAwaited] = [layers.some((layer) => layer.isBusy), evidence.mode && !fbp?.facts && !fbp?.error];
    this.#isOpening &&= images.length < axes.length || isBusy;
    this.#levels.isAutomatic &&= this.#isOpening;
    element("cuts").ariaBusy = String(isBusy || Boolean(isAwaited));
    say("cut-error", sentence((evidence.mode && fbp?.error) || layers.find((layer) => layer.error)?.error || ""));
    const usual =
      axes.length > 1 ? "Click to move the cuts, scroll to zoom, drag to pan." : "Scroll to zoom, drag to pan.";
    const left = fbp?.seconds_left ? `, about ${duration(fbp.seconds_left)} left` : "";
    setText("caption", isAwaited ? `Making FBP's volume${left}…` : evidence.caption || usual);
    remember(`position ${facts.shape}`, this.#position);
    const [pixel, voxel] = [this.pane.hovered, [...this.#position]];
    pixel?.forEach((index, along) => {
      voxel[PLANES[this.#active][along]] = index;
    });
    const place = NAMES.map((name, axis) => `${name} ${voxel[axis]}`).join(", ");
    const seen = pixel && evidence.seenAt(this.pane, this.layers[this.#active], pixel);
    const unit = facts.is_recorded ? facts.unit : null;
    readOut(pixel && seen && { layer: seen.layer, pixel, place: seen.name + place, unit });
    return levels;
  }

  /** @param {number} axis */
  #mainLayer(axis) {
    return this.layers[axis][this.evidence.showsRemoved ? "removed" : "own"];
  }

  /** @param {VolumeFacts} facts @param {number} serial */
  #open({ name, format, shape, sample_type, voxel_size, edges, unit, warnings }, serial) {
    this.#serial = serial;
    this.#position = recall(`position ${shape}`) ?? shape.map((length) => Math.floor(length / 2));
    this.#center = undefined;
    this.#levels = new Levels();
    this.#isOpening = true;
    this.#active = 0;
    this.layers = NAMES.map(() => newLayers(this.redraw));
    this.evidence = new Evidence(WIPE);
    this.panes.forEach((pane, axis) => {
      pane.camera = new Camera(both((along) => shape[PLANES[axis][along]]));
      pane.camera.edges = both((along) => edges[PLANES[axis][along]]);
      pane.canvas.hidden = axis > 0 && shape[0] === 1;
      this.sliders[axis].count(shape[axis]);
    });
    element("cuts").classList.toggle("flat", shape[0] === 1);
    const sizes = (edges.every((edge) => edge === 1) ? [1] : edges).map((edge) => figures(edge * (voxel_size ?? 1)));
    const voxels =
      voxel_size === null ? "No voxel size is recorded" : `Voxels of ${sizes.join(" × ")} ${unit || "units"}`;
    setLines("volume-warnings", warnings);
    setLines("volume-facts", [`Name: ${name}`, `${format}, ${shape.join(" × ")}, ${sample_type}`, voxels]);
  }

  /** @param {number} axis @param {VolumeFacts} facts @param {number} time @param {boolean} hasCrosshair */
  #drawCut(axis, facts, time, hasCrosshair) {
    const [pane, layers, index] = [this.panes[axis], this.layers[axis], this.#position[axis]];
    this.sliders[axis].show(index);
    const source = { axis, index, time, size: pane.camera.size, version: this.#serial };
    layers.own.show({ ...source, name: "volume" });
    layers.fbp.show({ ...source, name: "volume-fbp" });
    layers.removed.show({ ...source, name: "volume-removed" });
    pane.clear();
    this.evidence.paint(pane, layers, this.#levels, facts);
    if (!hasCrosshair) return;
    PLANES[axis].forEach((other, along) => {
      pane.line(along, this.#position[other] + 0.5, `${COLOURS[other]}c0`);
    });
    const isLate = this.#mainLayer(axis).shown?.index !== index;
    pane.label(`${NAMES[axis]} = ${index}${isLate ? " …" : ""}`, [18, 18], { colour: COLOURS[axis] });
  }

  /** @param {number} axis @param {number} index */
  #move(axis, index) {
    [this.#position[axis], this.#active] = [index, axis];
    this.redraw();
  }

  /** @param {number} axis */
  #crosshair(axis) {
    return both((along) => this.#position[PLANES[axis][along]] + 0.5);
  }

  /** @param {number} axis @param {Pair} point */
  #isOnCrosshair(axis, point) {
    const [crosshair, { scale }] = [this.#crosshair(axis), this.panes[axis]];
    return Math.hypot(...both((along) => (point[along] - crosshair[along]) * scale[along])) < 2 * REACH;
  }

  /** The other cuts take this one's zoom, and its place along the axes that they share. @param {number} axis */
  #link(axis) {
    const { camera } = this.panes[axis];
    const center = this.#center ?? this.#position.map((index) => index + 0.5);
    [center[PLANES[axis][0]], center[PLANES[axis][1]]] = camera.center;
    this.#center = camera.zoom > 1 ? center : undefined;
    this.panes.forEach(({ camera: other }, across) => {
      if (other === camera) return;
      const isFitted = (/** @type {number} */ along) => camera.zoom === 1 && PLANES[across][along] === axis;
      other.zoom = camera.zoom;
      other.center = both((along) => (isFitted(along) ? other.size[along] / 2 : center[PLANES[across][along]]));
    });
  }
}
