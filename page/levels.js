// Window and level: which values are black and white, and the histogram on which they are set.

import { button, figures, find, freshContext, input, onDrag } from "./dom.js";

/** The most values that are taken from an image. */
const SAMPLES = 20000;
const BARS = 112;
/** An end can be caught from this many pixels away. */
const REACH = 10;
/** An arrow key's step, as a share of the window. */
const STEP = 0.02;

export class Levels {
  low = 0;
  high = 1;
  /** Whether they follow the image. */
  isAutomatic = true;
  /** Sorted. */
  sample = new Float32Array();
  /** @type {Float32Array[]} */
  #images = [];

  /** @param {boolean} isSigned Whether zero is to be the middle grey. */
  constructor(isSigned = false) {
    this.isSigned = isSigned;
  }

  /** @param {Float32Array[]} images */
  measure(images) {
    if (images.every((image, at) => image === this.#images[at])) return;
    this.#images = images;
    const taken = [];
    for (const values of images) {
      const count = Math.min(values.length, SAMPLES);
      // Even steps could fall in the same columns of every row; those of the golden ratio cannot.
      for (let at = 0; at < count; at++) {
        taken.push(values[count < values.length ? Math.floor(((at * 0.6180339887498949) % 1) * values.length) : at]);
      }
    }
    this.sample = Float32Array.from(taken.filter(Number.isFinite)).sort();
    if (this.isAutomatic) this.fit();
  }

  /** The values that leave this share out at each end. @param {number} share */
  span(share) {
    const [low, high] = [share, 1 - share].map((at) => this.sample[Math.round(at * (this.sample.length - 1))] ?? 0);
    if (low === high) return share > 0 ? undefined : [low - (Math.abs(low) || 1), low + (Math.abs(low) || 1)];
    const most = Math.max(-low, high);
    return this.isSigned ? [-most, most] : [low, high];
  }

  fit() {
    [this.low, this.high] = this.span(0.005) ?? this.span(0) ?? [0, 1];
  }

  /** @param {number} low @param {number} high */
  set(low, high) {
    if (low < high && Number.isFinite(high - low)) Object.assign(this, { low, high, isAutomatic: false });
  }
}

export class Histogram {
  #canvas = find("histogram", HTMLCanvasElement);
  #levels = new Levels();
  /** The values at the edges. They hold still during a drag. */
  #axis = [0, 1];
  #isDragged = false;
  #written = "";
  /** Levels that follow the image leave it alone. @type {HTMLInputElement | undefined} */
  #typedIn;

  /** @param {() => void} changed */
  constructor(changed) {
    this.changed = changed;
    button("auto-levels").addEventListener("click", () => {
      this.#levels.isAutomatic = true;
      this.#levels.fit();
      changed();
    });
    for (const field of [input("level"), input("window")]) {
      const type = (/** @type {number} */ value) =>
        field.id === "level" ? this.#type(value, undefined) : this.#type(undefined, value);
      field.addEventListener("input", () => {
        this.#typedIn = field;
      });
      field.addEventListener("change", () => type(field.valueAsNumber));
      field.addEventListener("keydown", (event) => {
        const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
        if (!way) return;
        // The browser's own step is 1, whatever the values.
        event.preventDefault();
        type(field.valueAsNumber + way * STEP * (event.shiftKey ? 10 : 1) * (this.#levels.high - this.#levels.low));
      });
    }
    onDrag(this.#canvas, (press) => this.#drag(press));
  }

  /** @param {Levels} levels */
  draw(levels) {
    this.#levels = levels;
    const { low, high, sample } = levels;
    if (this.#written !== `${low} ${high}` && this.#typedIn !== document.activeElement) {
      this.#written = `${low} ${high}`;
      input("level").value = figures((low + high) / 2);
      input("window").value = figures(high - low);
    }
    if (!this.#isDragged) {
      const [least, most] = levels.span(0.0005) ?? [low, high];
      const [from, to] = [Math.min(least, low), Math.max(most, high)];
      this.#axis = [from - 0.12 * (to - from), to + 0.12 * (to - from)];
    }
    const [context, { clientWidth: width, clientHeight: height }] = [freshContext(this.#canvas), this.#canvas];
    const [left, right, counts] = [this.#place(low), this.#place(high), new Uint32Array(BARS)];
    for (const value of sample) counts[Math.floor((this.#place(value) / width) * BARS)]++;
    context.fillStyle = "#5cb8f01f";
    context.fillRect(left, 0, right - left, height);
    context.fillStyle = "#97a0af";
    // Air would dwarf everything else on a linear scale.
    const gain = (height - 4) / Math.log1p(Math.max(1, ...counts));
    counts.forEach((count, at) => {
      context.fillRect((at * width) / BARS, height, width / BARS, -gain * Math.log1p(count));
    });
    context.fillStyle = "#5cb8f0";
    for (const end of [left, right]) {
      context.fillRect(end - 0.5, 0, 1, height);
      context.fillRect(end - 2.5, height / 2 - 8, 5, 16);
    }
  }

  /** @param {number} value */
  #place(value) {
    return ((value - this.#axis[0]) / (this.#axis[1] - this.#axis[0])) * this.#canvas.clientWidth;
  }

  /** @param {number | undefined} level @param {number | undefined} width */
  #type(level, width) {
    const { low, high } = this.#levels;
    const [middle, half] = [level ?? (low + high) / 2, (width ?? high - low) / 2];
    this.#levels.set(middle - half, middle + half);
    [this.#written, this.#typedIn] = ["", undefined];
    this.changed();
  }

  /** @param {PointerEvent} press @returns {(event: PointerEvent, isLast: boolean) => void} */
  #drag(press) {
    const { low, high } = this.#levels;
    const [fromLow, fromHigh] = [press.offsetX - this.#place(low), this.#place(high) - press.offsetX];
    const isMiddle = fromLow > REACH && fromHigh > REACH;
    return (event, isLast) => {
      const shift = ((event.offsetX - press.offsetX) / this.#canvas.clientWidth) * (this.#axis[1] - this.#axis[0]);
      this.#levels.set(
        low + (isMiddle || fromLow < fromHigh ? shift : 0),
        high + (isMiddle || fromLow >= fromHigh ? shift : 0),
      );
      this.#isDragged = !isLast;
      this.changed();
    };
  }
}
