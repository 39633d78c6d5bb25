// A canvas on which an image is zoomed and panned.

import { clamp, figures, find, freshContext, onDrag } from "./dom.js";

/**
 * @import {Lengths, Pair, Region} from "./api.js"
 * @import {Layer} from "./layer.js"
 * @import {Levels} from "./levels.js"
 * @typedef {(point: Pair, isLast: boolean) => void} Drag Points are in the image, whose first pixel runs from 0 to 1.
 */

/**
 * @typedef {object} Handlers
 * @property {() => void} moved The camera, the pointer or the canvas's size has changed.
 * @property {(point: Pair) => {cursor: string, drag: Drag} | undefined} [grab] What a drag from here moves, if not the image.
 * @property {(pixel: Pair) => void} [click]
 * @property {() => void} [steered] The user has moved the camera.
 * @property {() => Pair} [anchor] The point that a zoom holds still, unless the pointer is here.
 */

/** In screen pixels: how far from a line it can be caught, and how far a click may slip. */
export const REACH = 9;
const SLIP = 3;
/** The most screen pixels for one of the image. */
const CLOSEST = 64;
/** Each unit, and its thousandth. @type {Record<string, string | undefined>} */
const SMALLER = { m: "mm", mm: "µm", µm: "nm" };

/** @param {(axis: number) => number} make @returns {Pair} */
export const both = (make) => [make(0), make(1)];

/** A length with its unit. @param {number} length @param {Lengths} lengths */
export function spelled(length, { voxel_size, unit }) {
  if (voxel_size === null) return `${figures(length)} px`;
  if (unit === "angstrom") return `${figures(length / 10)} nm`;
  const name = /^(um|μm|microns?)$/.test(unit ?? "") ? "µm" : unit || "units";
  return length < 1 && SMALLER[name] ? `${figures(1000 * length)} ${SMALLER[name]}` : `${figures(length)} ${name}`;
}

export class Camera {
  /** 1 fits the image to the canvas. */
  zoom = 1;
  /** The height and the width of a pixel, in voxel sizes. @type {Pair} */
  edges = [1, 1];

  /** @param {Pair} size @param {boolean} isStretched Whether the image fills the canvas, whatever its shape. */
  constructor(size, isStretched = false) {
    this.size = size;
    this.isStretched = isStretched;
    this.center = both((axis) => size[axis] / 2);
  }
}

export class Pane {
  camera = new Camera([1, 1]);
  /** Where the pointer is on the canvas. @type {Pair | undefined} */
  #pointer;

  /** @param {string} id @param {Handlers} handlers @param {number} margin Around an image that fits. */
  constructor(id, handlers, margin = 12) {
    this.canvas = find(id, HTMLCanvasElement);
    this.handlers = handlers;
    this.margin = margin;
    this.context = freshContext(this.canvas);
    new ResizeObserver(handlers.moved).observe(this.canvas);
    onDrag(this.canvas, (press) => this.#drag(press));
    this.canvas.addEventListener("pointermove", (event) => {
      this.#pointer = [event.offsetY, event.offsetX];
      if (!event.buttons) this.canvas.style.cursor = handlers.grab?.(this.toImage(this.#pointer))?.cursor ?? "";
      handlers.moved();
    });
    this.canvas.addEventListener("pointerleave", () => {
      this.#pointer = undefined;
      handlers.moved();
    });
  }

  listenToWheel() {
    const turn = (/** @type {WheelEvent} */ event) => {
      event.preventDefault();
      this.zoomBy(2 ** (-event.deltaY / (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 300 : 10)));
    };
    this.canvas.addEventListener("wheel", turn, { passive: false });
    return this;
  }

  /** @returns {Pair} */
  get extent() {
    return [this.canvas.clientHeight, this.canvas.clientWidth];
  }

  /** Screen pixels for one of the image. */
  get scale() {
    const { size, zoom, edges, isStretched } = this.camera;
    const fits = both((axis) => Math.max(this.extent[axis] - 2 * this.margin, 1) / (size[axis] * edges[axis]));
    return both((axis) => zoom * edges[axis] * (isStretched ? fits[axis] : Math.min(...fits)));
  }

  /** The pixel under the pointer. */
  get hovered() {
    const point = this.#pointer && this.toImage(this.#pointer);
    return point?.every((place, axis) => place >= 0 && place < this.camera.size[axis])
      ? this.pixelAt(point)
      : undefined;
  }

  get hasPointer() {
    return this.#pointer !== undefined;
  }

  /** The nearest. @param {Pair} point */
  pixelAt(point) {
    return both((axis) => clamp(Math.floor(point[axis]), 0, this.camera.size[axis] - 1));
  }

  /** @param {Pair} place */
  toImage(place) {
    return both((axis) => (place[axis] - this.extent[axis] / 2) / this.scale[axis] + this.camera.center[axis]);
  }

  /** @param {Pair} point */
  toScreen(point) {
    return both((axis) => (point[axis] - this.camera.center[axis]) * this.scale[axis] + this.extent[axis] / 2);
  }

  /** What is under the pointer stays there. @param {number} factor */
  zoomBy(factor) {
    const place = this.#pointer ?? this.toScreen(this.handlers.anchor?.() ?? this.camera.center);
    const [held, most] = [this.toImage(place), (this.camera.zoom * CLOSEST) / Math.min(...this.scale)];
    this.camera.zoom = clamp(this.camera.zoom * factor, 1, Math.max(most, 1));
    if (this.camera.zoom === 1) this.fit();
    else this.#hold(held, place);
  }

  fit() {
    Object.assign(this.camera, { zoom: 1, center: both((axis) => this.camera.size[axis] / 2) });
    this.handlers.steered?.();
    this.handlers.moved();
  }

  /** Starts a new picture. */
  clear() {
    this.context = freshContext(this.canvas);
    return this.context;
  }

  /** Draws what the layer has, and has it fetch the rest. @param {Layer} layer @param {Levels} levels */
  paint(layer, levels) {
    const context = this.context;
    layer.look(this.#visible());
    for (const tile of [layer.whole, layer.detail]) {
      if (!tile) continue;
      const { start, end, step } = tile.region;
      const [[top, left], [bottom, right]] = [this.toScreen(start), this.toScreen(end)];
      const [rows, columns] = both((axis) => (end[axis] - start[axis]) / step[axis]);
      // Pixels that are large enough to be told apart are shown as they are.
      context.imageSmoothingEnabled = step[1] > 1 || Math.max(...this.scale) < 3;
      context.drawImage(tile.picture(levels), 0, 0, columns, rows, left, top, right - left, bottom - top);
    }
  }

  /** A line across the image, at a row (axis 0) or a column. @param {number} axis @param {number} place @param {string} colour */
  line(axis, place, colour) {
    const [top, left] = this.toScreen(both((along) => (along === axis ? place : 0)));
    const [bottom, right] = this.toScreen(both((along) => (along === axis ? place : this.camera.size[along])));
    const [x, y, width, height] = [Math.floor(left), Math.floor(top), right - left || 1, bottom - top || 1];
    // A dark edge shows it over white.
    this.context.fillStyle = "#04102880";
    this.context.fillRect(x - 1, y - 1, width + 2, height + 2);
    this.context.fillStyle = colour;
    this.context.fillRect(x, y, width, height);
  }

  /** @param {string} text @param {Pair} place Of its top, and of its left or right end. */
  label(text, [top, side], { colour = "#dfe3ea", endsThere = false } = {}) {
    const [context, width] = [this.context, this.context.measureText(text).width + 14];
    const left = endsThere ? side - width : side;
    context.fillStyle = "#08090bc0";
    context.beginPath();
    context.roundRect(left, top, width, 21, 4);
    context.fill();
    context.fillStyle = colour;
    context.fillText(text, left + 7, top + 15);
  }

  /** @param {Lengths} lengths */
  scaleBar(lengths) {
    const perPixel = ((lengths.voxel_size ?? 1) * this.camera.edges[1]) / this.scale[1];
    const power = 10 ** Math.floor(Math.log10(140 * perPixel));
    const length = power * ([5, 2].find((digit) => digit * power <= 140 * perPixel) ?? 1);
    const text = spelled(length, lengths);
    const [context, bottom] = [this.context, this.extent[0] - 18];
    this.label(text, [bottom - 27, 18]);
    context.fillStyle = "#08090b";
    context.fillRect(17, bottom - 4, length / perPixel + 2, 5);
    context.fillStyle = "#ffffff";
    context.fillRect(18, bottom - 3, length / perPixel, 3);
    this.canvas.ariaLabel = `Image with a scale bar of ${text}`;
  }

  /** @returns {Region} */
  #visible() {
    const [first, last, { size }] = [this.toImage([0, 0]), this.toImage(this.extent), this.camera];
    const step = both((axis) => clamp(Math.floor(1 / (this.scale[axis] * devicePixelRatio) + 0.25), 1, size[axis]));
    // Whole blocks, so that the same pixels are averaged wherever the image is panned to.
    const start = both((axis) => Math.floor(clamp(first[axis], 0, size[axis] - 1) / step[axis]) * step[axis]);
    const end = both((axis) => clamp(Math.ceil(last[axis] / step[axis]) * step[axis], start[axis] + 1, size[axis]));
    return { start, end, step };
  }

  /** @param {Pair} point @param {Pair} place */
  #hold(point, place) {
    const [{ center, size }, there] = [this.camera, this.toImage(place)];
    this.camera.center = both((axis) => clamp(center[axis] + point[axis] - there[axis], 0, size[axis]));
    this.handlers.steered?.();
    this.handlers.moved();
  }

  /** @param {PointerEvent} press @returns {(event: PointerEvent, isLast: boolean) => void} */
  #drag(press) {
    const held = this.toImage([press.offsetY, press.offsetX]);
    const grabbed = this.handlers.grab?.(held);
    let isClick = true;
    return ({ offsetY, offsetX }, isLast) => {
      isClick &&= Math.hypot(offsetY - press.offsetY, offsetX - press.offsetX) <= SLIP;
      if (grabbed) grabbed.drag(this.toImage([offsetY, offsetX]), isLast);
      else if (!isClick) this.#hold(held, [offsetY, offsetX]);
      else if (isLast) this.handlers.click?.(this.pixelAt(held));
    };
  }
}
