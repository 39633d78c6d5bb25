// One image on the server, of which the page holds only what the screen can show.

import { fetchValues, Gone } from "./api.js";
import { messageOf } from "./dom.js";

/**
 * @import {ImageName, Pair, Region} from "./api.js"
 * @import {Levels} from "./levels.js"
 * @typedef {ImageName & {size: Pair, version: number}} Source
 */

/** The most values along a side of a coarse image. */
const COARSE = 192;
/** A cut that comes sooner than this needs no coarse one before it. */
const QUICK_MS = 120;
/** Masked rays, as ABGR. */
const MASKED = 0xff6b2a8c;

/** @param {Source | undefined} a @param {Source | undefined} b */
const isSame = (a, b) =>
  a?.name === b?.name && a?.index === b?.index && a?.time === b?.time && a?.version === b?.version;

/** A region of an image, and its picture. */
export class Tile {
  #painted = "";

  /** @param {Source} source @param {Region} region @param {Float32Array} values */
  constructor(source, region, values) {
    this.source = source;
    this.region = region;
    this.values = values;
    this.width = Math.ceil((region.end[1] - region.start[1]) / region.step[1]);
    this.canvas = new OffscreenCanvas(this.width, values.length / this.width);
  }

  /** @param {Source} source @param {Region} region */
  holds(source, { start, end, step }) {
    const own = this.region;
    const covers = (/** @type {number} */ at) =>
      own.start[at] <= start[at] && own.end[at] >= end[at] && own.step[at] <= step[at];
    return isSame(this.source, source) && covers(0) && covers(1);
  }

  /** The value that stands for a pixel, if it has one. @param {Pair} pixel */
  at(pixel) {
    const { start, end, step } = this.region;
    if (pixel.some((index, axis) => index < start[axis] || index >= end[axis])) return undefined;
    const [row, column] = pixel.map((index, axis) => Math.floor((index - start[axis]) / step[axis]));
    return this.values[row * this.width + column];
  }

  /** @param {Levels} levels */
  picture({ low, high }) {
    if (this.#painted === `${low} ${high}`) return this.canvas;
    this.#painted = `${low} ${high}`;
    const [image, gain, values] = [new ImageData(this.width, this.canvas.height), 255 / (high - low), this.values];
    const pixels = new Uint32Array(image.data.buffer);
    for (let at = 0; at < values.length; at++) {
      const grey = Math.min(Math.max((values[at] - low) * gain + 0.5, 0), 255);
      pixels[at] = Number.isNaN(grey) ? MASKED : 0xff000000 | ((grey | 0) * 0x010101);
    }
    this.canvas.getContext("2d")?.putImageData(image, 0, 0);
    return this.canvas;
  }
}

export class Layer {
  /** @type {Source | undefined} */
  source;
  /** All of the image, for the histogram and to pan over. @type {Tile | undefined} */
  whole;
  /** The part that is on the screen. @type {Tile | undefined} */
  detail;
  error = "";
  /** @type {Region | undefined} */
  #visible;
  /** Of the one request that is under way. @type {{abort: AbortController, isLong: boolean} | undefined} */
  #request;
  #isSlow = true;

  /** @param {() => void} arrived */
  constructor(arrived) {
    this.arrived = arrived;
  }

  get isBusy() {
    return this.#request !== undefined;
  }

  /** The newest image that can be seen. */
  get shown() {
    return (this.detail ?? this.whole)?.source;
  }

  /** The old image stays until the new one has come. @param {Source} source */
  show(source) {
    if (isSame(source, this.source)) return;
    if (String(source.size) !== String(this.source?.size)) this.whole = this.detail = this.#visible = undefined;
    this.source = source;
    this.error = "";
    if (this.#request?.isLong) this.#request.abort.abort();
  }

  /** Fetches what is missing of a region. @param {Region} visible */
  look(visible) {
    this.#visible = visible;
    if (!this.#request) this.#fetchNext();
  }

  /** The value of one pixel, and not the mean that stands for it on the screen. @param {Pair} pixel */
  async valueAt([row, column]) {
    /** @type {Region} */
    const region = { start: [row, column], end: [row + 1, column + 1], step: [1, 1] };
    const source = this.source;
    if (!source) return Number.NaN;
    const tile = [this.detail, this.whole].find((tile) => tile?.holds(source, region));
    return tile?.at([row, column]) ?? (await fetchValues(source, region))[0];
  }

  /** The value on the screen. @param {Pair} pixel */
  shownAt(pixel) {
    return this.detail?.at(pixel) ?? this.whole?.at(pixel) ?? Number.NaN;
  }

  async #fetchNext() {
    const [source, visible] = [this.source, this.#visible];
    if (!source || !visible || this.error) return;
    const [height, width] = source.size;
    /** @type {Region} */
    const coarse = { start: [0, 0], end: source.size, step: [Math.ceil(height / COARSE), Math.ceil(width / COARSE)] };
    // Any whole tile will do for the coarse one. Each can be finer than the other along one axis, and they would take turns for ever.
    const lacks = (/** @type {Region} */ region) =>
      region === coarse
        ? !isSame(this.whole?.source, source)
        : ![this.whole, this.detail].some((tile) => tile?.holds(source, region));
    const isLong = source.name.startsWith("volume") && this.#isSlow;
    const region = (isLong ? [coarse, visible] : [visible, coarse]).find(lacks);
    if (!region) return;
    const [abort, started] = [new AbortController(), performance.now()];
    this.#request = { abort, isLong: isLong && region === visible };
    try {
      const tile = new Tile(source, region, await fetchValues(source, region, abort.signal));
      if (region === visible) this.#isSlow = performance.now() - started > QUICK_MS;
      if (String(source.size) === String(this.source?.size)) this.#keep(tile);
    } catch (error) {
      // A server that is gone has a notice of its own, and may come back.
      if (error instanceof Gone && !abort.signal.aborted) await new Promise((resolve) => setTimeout(resolve, 1000));
      else if (!abort.signal.aborted && isSame(source, this.source)) this.#fail(error);
    }
    this.#request = undefined;
    this.arrived();
  }

  /** The last image must not pass for this one. @param {unknown} error */
  #fail(error) {
    this.error = messageOf(error);
    if (!isSame(this.whole?.source, this.source)) this.whole = undefined;
    if (!isSame(this.detail?.source, this.source)) this.detail = undefined;
  }

  /** @param {Tile} tile */
  #keep(tile) {
    const { start, end } = tile.region;
    if (String([start, end]) !== String([0, 0, tile.source.size])) {
      this.detail = tile;
      return;
    }
    this.whole = tile;
    if (this.detail && (!isSame(this.detail.source, tile.source) || tile.holds(tile.source, this.detail.region))) {
      this.detail = undefined;
    }
  }
}
