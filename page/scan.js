// The images of a scan: the slice with its wipe and crop, the residual, the sinogram and the projections.

import { button, clamp, element, figures, find, freshContext, say, setText } from "./dom.js";
import { ACCENT, Evidence, newLayers } from "./evidence.js";
import { Layer } from "./layer.js";
import { Levels } from "./levels.js";
import { both, Camera, Pane } from "./pane.js";
import { plot } from "./plot.js";
import { readOut } from "./readout.js";
import { Slider } from "./slider.js";
import { cornersOf } from "./steering.js";

/**
 * @import {Pair, Preview} from "./api.js"
 * @import {Drag} from "./pane.js"
 * @import {Steering} from "./steering.js"
 * @typedef {"slice" | "residual" | "sinogram" | "projection"} ScanTab
 */

const AXIS = "#f2c261a0";

export class ScanView {
  /** @type {ScanTab} */
  #tab = "slice";
  #view = 0;
  evidence = new Evidence(0.5);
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
    this.layers = { ...newLayers(redraw), own: this.images.slice.layer };
    this.byView = new Layer(redraw);
    const pickRow = (/** @type {Pair} */ [row]) => steering.sliders.row.choose(row);
    this.pane = new Pane("image", {
      moved: redraw,
      grab: (point) => this.#grab(point),
      click: (pixel) => this.#tab === "projection" && steering.facts.is_circle && pickRow(pixel),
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
  }

  /** The preview that the slice on the screen belongs to. */
  get shown() {
    const { own, removed } = this.layers;
    return this.#previews.get((this.evidence.showsRemoved ? removed : own).shown?.version ?? 0);
  }

  /** @param {boolean} [isOn] */
  toggleCrop(isOn = !this.#isCropping) {
    this.#isCropping = isOn;
    this.redraw();
  }

  /** @param {ScanTab} tab @param {Preview} preview @param {number} time */
  draw(tab, preview, time) {
    this.#tab = tab;
    this.#point(preview, time);
    const { pane, steering, evidence } = this;
    const isRemoved = tab === "slice" && evidence.showsRemoved;
    const { layer, levels } = isRemoved
      ? { layer: this.layers.removed, levels: evidence.removedLevels }
      : this.images[tab];
    this.#drawPlots();
    pane.camera = this.images[tab].camera;
    const context = pane.clear();
    if (layer.whole) levels.measure([layer.whole.values]);
    if (tab === "slice") evidence.paint(pane, this.layers, levels, steering.facts);
    else pane.paint(layer, levels);
    if (!layer.shown && !preview.error) pane.label(tab === "projection" ? "Reading…" : "Reconstructing…", [18, 18]);
    if (tab === "slice" && layer.shown) this.#drawCrop(context);
    if (tab === "projection" && steering.facts.is_circle) this.#drawAxis(context);
    this.#drawThumbnail();
    pane.canvas.ariaBusy = String(layer.isBusy || this.layers.fbp.isBusy || this.byView.isBusy || !layer.shown);
    element("view-section").hidden = tab !== "projection";
    button("draw-crop").ariaPressed = String(this.#isCropping);
    say("image-error", preview.error ?? layer.error);
    setText("caption", (tab === "slice" && !this.#isCropping && evidence.caption) || this.#caption());
    this.#readOut();
    return levels;
  }

  /** Points the layers at the newest images. Only those that are painted fetch them. @param {Preview} preview @param {number} time */
  #point(preview, time) {
    const { slice, sinogram, frame, angles } = this.steering.facts;
    const source = (/** @type {string} */ name, /** @type {Pair} */ size, index = 0, version = 0) => ({
      name,
      size,
      axis: 0,
      index,
      version,
      time: size === slice ? time : 0,
    });
    this.images.projection.layer.show(source("projection", frame, this.#view));
    this.small.layer.show(source("projection", frame, this.#view));
    this.evidence.hasFbp = Boolean(preview.fbp && preview.slice);
    if (preview.fbp) this.layers.fbp.show(source("fbp", slice, 0, preview.fbp));
    if (!preview.slice) return;
    const newest = Math.max(preview.slice, preview.fbp ?? 0);
    for (const serial of [preview.slice, newest]) if (!this.#previews.has(serial)) this.#previews.set(serial, preview);
    for (const serial of [...this.#previews.keys()].slice(0, -100)) this.#previews.delete(serial);
    this.layers.own.show(source("slice", slice, 0, preview.slice));
    this.layers.removed.show(source("removed", slice, 0, newest));
    this.images.sinogram.layer.show(source("sinogram", sinogram, preview.slice));
    this.images.residual.layer.show(source("residual", sinogram, preview.slice));
    this.byView.show(source("views", [3, angles.length], preview.slice));
  }

  /** Each view's fit and shift, under the residual. Where there is none, the shifts go under the projections. */
  #drawPlots() {
    const [canvas, { angles, has_previews }] = [find("plots", HTMLCanvasElement), this.steering.facts];
    canvas.hidden = this.#tab !== (has_previews ? "residual" : "projection");
    if (canvas.hidden) return;
    this.byView.look({ start: [0, 0], end: [3, angles.length], step: [1, 1] });
    const [context, all] = [freshContext(canvas), this.byView.whole?.values];
    if (!all) return;
    const [fit, columns, rows] = [0, 1, 2].map((row) => all.subarray(row * angles.length, (row + 1) * angles.length));
    const [width, height] = [has_previews ? canvas.clientWidth / 2 : 0, canvas.clientHeight];
    if (has_previews)
      plot(context, [0, 0, width, height], "Misfit of each view, RMS", [{ values: fit, colour: ACCENT }]);
    plot(context, [width, 0, canvas.clientWidth - width, height], "Shift in pixels: across (blue), down (green)", [
      { values: rows, colour: "#6fcf97" },
      { values: columns, colour: ACCENT },
    ]);
    const worst = fit.reduce((most, value, view) => (value > (fit[most] || 0) ? view : most), 0);
    canvas.ariaLabel = has_previews ? `Plots of each view. View ${worst} fits worst.` : "A plot of each view's shift";
    canvas.title = canvas.ariaLabel;
  }

  #caption() {
    const [{ angles, slice, is_circle }, { row }] = [this.steering.facts, this.steering.controls.adjustments];
    return {
      slice: this.#isCropping
        ? "Drag over the part to keep"
        : `${is_circle ? "Row" : "Slice"} ${row}, ${slice[0]} × ${slice[1]} pixels`,
      residual: "The data less the preview's projections. A good fit leaves only noise.",
      sinogram: `Row ${row}, corrected. Views run down, and masked rays are purple.`,
      projection: `View ${this.#view} at ${figures(angles[this.#view])}°, as recorded.${is_circle ? " Click to pick a row." : ""}`,
    }[this.#tab];
  }

  #readOut() {
    const [pixel, { layer }] = [this.pane.hovered, this.images[this.#tab]];
    if (!pixel || !layer.shown) return readOut(undefined);
    if (this.#tab === "projection") return readOut({ layer, pixel, place: `row ${pixel[0]}, column ${pixel[1]}` });
    if (this.#tab !== "slice")
      return readOut({ layer, pixel, place: `view ${pixel[0]}, bin ${pixel[1]}`, blank: "masked" });
    const [seen, { unit, voxel_size }] = [this.evidence.seenAt(this.pane, this.layers, pixel), this.steering.facts];
    const place = `${seen.name}y ${pixel[0]}, x ${pixel[1]}`;
    return readOut({ layer: seen.layer, pixel, place, unit: voxel_size ? unit : null });
  }

  /** @param {Pair} start @returns {{cursor: string, drag: Drag} | undefined} */
  #grab(start) {
    if (this.#tab !== "slice") return undefined;
    if (this.#isCropping) return { cursor: "cell", drag: (point, isLast) => this.#dragCrop(start, point, isLast) };
    return this.evidence.grab(this.pane, start);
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
    if (element("thumbnail").hidden) return;
    const { layer, levels } = this.small;
    const [height, width] = this.steering.facts.frame;
    this.thumbnail.camera.isStretched = height * 3 < width;
    this.thumbnail.clear();
    if (layer.whole) levels.measure([layer.whole.values]);
    this.thumbnail.paint(layer, levels);
    this.thumbnail.line(0, this.steering.controls.adjustments.row + this.steering.facts.rows_per_slice / 2, ACCENT);
  }
}
