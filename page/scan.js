// The images of a scan: the slice with its wipe and crop, the residual, the sinogram and the projections.

import { button, clamp, element, figures, say, setText } from "./dom.js";
import { Layer } from "./layer.js";
import { Levels } from "./levels.js";
import { both, Camera, Pane, REACH } from "./pane.js";
import { readOut } from "./readout.js";
import { Slider } from "./slider.js";
import { cornersOf } from "./steering.js";

/**
 * @import {Pair, Preview} from "./api.js"
 * @import {Drag} from "./pane.js"
 * @import {Steering} from "./steering.js"
 * @typedef {"slice" | "residual" | "sinogram" | "projection"} ScanTab
 */

const ACCENT = "#5cb8f0";
const AXIS = "#f2c261a0";

export class ScanView {
  /** @type {ScanTab} */
  #tab = "slice";
  #view = 0;
  /** The wipe's place, as a share of the canvas's width. @type {number | undefined} */
  #wipe;
  #isCropping = false;
  /** The corners of a crop that is being drawn. @type {Pair[] | undefined} */
  #drawn;
  /** The preview as it was when each recent slice came, by the slice's serial. @type {Map<number, Preview>} */
  #previews = new Map();

  /** @param {Steering} steering @param {() => void} redraw */
  constructor(steering, redraw) {
    const { slice, sinogram, frame, angles } = steering.facts;
    this.steering = steering;
    this.redraw = redraw;
    const image = (/** @type {Camera} */ camera, isSigned = false) => ({
      camera,
      layer: new Layer(redraw),
      levels: new Levels(isSigned),
    });
    const rays = new Camera(sinogram, true);
    this.images = {
      slice: image(new Camera(slice)),
      residual: image(rays, true),
      sinogram: image(rays),
      projection: image(new Camera(frame, frame[0] * 8 < frame[1])),
    };
    this.fbp = new Layer(redraw);
    const pickRow = (/** @type {Pair} */ [row]) => steering.sliders.row.choose(row);
    this.pane = new Pane("image", {
      moved: redraw,
      grab: (point) => this.#grab(point),
      click: (pixel) => this.#tab === "projection" && pickRow(pixel),
    }).listenToWheel();
    this.small = image(new Camera(frame, true));
    const drag = (/** @type {Pair} */ point) => pickRow(this.thumbnail.pixelAt(point));
    /** @type {Pane} */
    this.thumbnail = new Pane("thumbnail", { moved: redraw, grab: () => ({ cursor: "", drag }) }, 0);
    this.thumbnail.camera = this.small.camera;
    this.views = new Slider("view", (view) => {
      this.#view = view;
      redraw();
    });
    this.views.count(angles.length);
    this.views.show(0);
    button("wipe").addEventListener("click", () => {
      this.#wipe = this.#wipe === undefined ? 0.5 : undefined;
      redraw();
    });
  }

  /** The preview that the slice on the screen belongs to. */
  get shown() {
    return this.#previews.get(this.images.slice.layer.shown?.version ?? 0);
  }

  /** @param {boolean} [isOn] */
  toggleCrop(isOn = !this.#isCropping) {
    this.#isCropping = isOn;
    this.redraw();
  }

  /** @param {ScanTab} tab @param {Preview} preview */
  draw(tab, preview) {
    this.#tab = tab;
    this.#point(preview);
    const { pane, steering } = this;
    const { camera, layer, levels } = this.images[tab];
    pane.camera = camera;
    const context = pane.clear();
    if (layer.whole) levels.measure([layer.whole.values]);
    pane.paint(layer, levels);
    if (!layer.shown && !preview.error) pane.label(tab === "projection" ? "Reading…" : "Reconstructing…", [18, 18]);
    if (tab === "slice" && layer.shown) {
      this.#drawWipeAndCrop(context);
      pane.scaleBar(steering.facts);
    }
    if (tab === "projection") this.#drawAxis(context);
    this.#drawThumbnail();
    pane.canvas.ariaBusy = String(layer.isBusy || this.fbp.isBusy || !layer.shown);
    element("view-section").hidden = tab !== "projection";
    button("wipe").ariaPressed = String(this.#wipe !== undefined);
    button("draw-crop").ariaPressed = String(this.#isCropping);
    say("image-error", preview.error ?? layer.error);
    setText("caption", this.#caption());
    this.#readOut();
    return levels;
  }

  /** Points the layers at the newest images. Only those that are painted fetch them. @param {Preview} preview */
  #point(preview) {
    const { slice, sinogram, frame } = this.steering.facts;
    const source = (/** @type {string} */ name, /** @type {Pair} */ size, index = 0, version = 0) => ({
      name,
      size,
      axis: 0,
      index,
      version,
    });
    this.images.projection.layer.show(source("projection", frame, this.#view));
    this.small.layer.show(source("projection", frame, this.#view));
    if (preview.fbp) this.fbp.show(source("fbp", slice, 0, preview.fbp));
    if (!preview.slice) return;
    if (!this.#previews.has(preview.slice)) this.#previews.set(preview.slice, preview);
    for (const serial of [...this.#previews.keys()].slice(0, -100)) this.#previews.delete(serial);
    this.images.slice.layer.show(source("slice", slice, 0, preview.slice));
    this.images.sinogram.layer.show(source("sinogram", sinogram, preview.slice));
    this.images.residual.layer.show(source("residual", sinogram, preview.slice));
  }

  #caption() {
    const [{ angles, slice }, { row }] = [this.steering.facts, this.steering.controls.adjustments];
    return {
      slice: this.#isCropping ? "Drag over the part to keep" : `Row ${row}, ${slice[0]} × ${slice[1]} pixels`,
      residual: "The data less the preview's projections. A good fit leaves only noise.",
      sinogram: `Row ${row}, corrected. Views run down, and masked rays are purple.`,
      projection: `View ${this.#view} at ${figures(angles[this.#view])}°, as recorded. Click to pick a row.`,
    }[this.#tab];
  }

  #readOut() {
    const [pixel, { layer }] = [this.pane.hovered, this.images[this.#tab]];
    if (!pixel || !layer.shown) return readOut(undefined);
    if (this.#tab === "projection") return readOut({ layer, pixel, place: `row ${pixel[0]}, column ${pixel[1]}` });
    if (this.#tab !== "slice")
      return readOut({ layer, pixel, place: `view ${pixel[0]}, bin ${pixel[1]}`, blank: "masked" });
    const [isFbp, { unit, voxel_size }] = [pixel[1] + 0.5 < this.#wipeColumn(), this.steering.facts];
    const place = `${isFbp ? "FBP, " : ""}y ${pixel[0]}, x ${pixel[1]}`;
    return readOut({ layer: isFbp ? this.fbp : layer, pixel, place, unit: voxel_size ? unit : null });
  }

  #wipeColumn() {
    return this.#wipe === undefined ? -Infinity : this.pane.toImage([0, this.#wipe * this.pane.extent[1]])[1];
  }

  /** @param {Pair} start @returns {{cursor: string, drag: Drag} | undefined} */
  #grab(start) {
    if (this.#tab !== "slice") return undefined;
    if (this.#isCropping) return { cursor: "cell", drag: (point, isLast) => this.#dragCrop(start, point, isLast) };
    if (Math.abs(start[1] - this.#wipeColumn()) * this.pane.scale[1] > 2 * REACH) return undefined;
    const drag = (/** @type {Pair} */ point) => {
      this.#wipe = clamp(this.pane.toScreen(point)[1] / this.pane.extent[1], 0.01, 0.99);
    };
    return { cursor: "ew-resize", drag };
  }

  /** @param {Pair} start @param {Pair} end @param {boolean} isLast */
  #dragCrop(start, end, isLast) {
    const size = this.steering.facts.slice;
    const [[top, left], [bottom, right]] = [Math.min, Math.max].map((pick) =>
      both((axis) => clamp(Math.round(pick(start[axis], end[axis])), 0, size[axis])),
    );
    const crop = `${top}:${bottom},${left}:${right}`;
    this.#drawn = isLast ? undefined : cornersOf(crop, size);
    if (!isLast) return;
    if (cornersOf(crop, size)) this.steering.change({ crop });
    this.toggleCrop(false);
  }

  /** @param {CanvasRenderingContext2D} context */
  #drawWipeAndCrop(context) {
    if (this.#wipe === undefined) return this.#drawCrop(context);
    const [height, place] = [this.pane.extent[0], Math.round(this.#wipe * this.pane.extent[1])];
    context.save();
    context.beginPath();
    context.rect(0, 0, place, height);
    context.clip();
    context.clearRect(0, 0, place, height);
    this.pane.paint(this.fbp, this.images.slice.levels);
    context.restore();
    this.#drawCrop(context);
    context.fillStyle = ACCENT;
    context.fillRect(place - 1, 0, 2, height);
    context.beginPath();
    context.roundRect(place - 5, height / 2 - 18, 10, 36, 5);
    context.fill();
    this.pane.label("FBP", [18, place - 8], { endsThere: true });
    this.pane.label("tomogrid", [18, place + 8]);
  }

  /** @param {CanvasRenderingContext2D} context */
  #drawCrop(context) {
    const corners = this.#drawn ?? cornersOf(this.steering.controls.crop, this.steering.facts.slice);
    if (!corners) return;
    const [[top, left], [bottom, right]] = corners.map((corner) => this.pane.toScreen(corner));
    context.beginPath();
    context.rect(left, top, right - left, bottom - top);
    context.strokeStyle = ACCENT;
    context.stroke();
    context.rect(0, 0, this.pane.extent[1], this.pane.extent[0]);
    context.fillStyle = "#08090ba0";
    context.fill("evenodd");
  }

  /** The row and the axis, on a projection. @param {CanvasRenderingContext2D} context */
  #drawAxis(context) {
    const { frame, rows_per_slice } = this.steering.facts;
    const { row, center, tilt } = this.steering.controls.adjustments;
    this.pane.line(0, row + rows_per_slice / 2, ACCENT);
    context.beginPath();
    for (const end of [0, frame[0]]) {
      const [y, x] = this.pane.toScreen([end, center + 0.5 + (end - frame[0] / 2) * Math.tan((tilt * Math.PI) / 180)]);
      context.lineTo(x, y);
    }
    context.setLineDash([6, 6]);
    context.strokeStyle = AXIS;
    context.stroke();
  }

  #drawThumbnail() {
    if (element("row-section").hidden) return;
    const { layer, levels } = this.small;
    const [height, width] = this.steering.facts.frame;
    this.thumbnail.camera.isStretched = height * 3 < width;
    this.thumbnail.clear();
    if (layer.whole) levels.measure([layer.whole.values]);
    this.thumbnail.paint(layer, levels);
    this.thumbnail.line(0, this.steering.controls.adjustments.row + this.steering.facts.rows_per_slice / 2, ACCENT);
  }
}
