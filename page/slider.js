// A number that can be typed, dragged or stepped.

import { clamp, input } from "./dom.js";

export class Slider {
  #value = Number.NaN;
  #limits = { low: 0, high: 0, step: 1, isWhole: true };

  /** @param {string} id @param {(value: number) => void} changed Called for what the user does, and not for `show`. */
  constructor(id, changed) {
    this.field = input(id);
    this.range = input(`${id}-slider`);
    this.changed = changed;
    this.field.addEventListener("change", () => this.choose(this.field.valueAsNumber));
    this.range.addEventListener("input", () => this.choose(this.range.valueAsNumber));
  }

  /** For an index below `count`, in whole steps from the first. @param {number} count */
  count(count, step = 1, first = 0) {
    const ends = [first, first + (Math.floor((count - first) / step) - 1) * step];
    this.span(ends, ends, step);
    this.#limits.isWhole = true;
  }

  /** @param {number[]} typed The limits. @param {number[]} dragged The part that the slider covers. @param {number} step */
  span([low, high], [min, max], step) {
    this.#limits = { low, high, step, isWhole: false };
    Object.assign(this.field, { min: low, max: high, step });
    Object.assign(this.range, { min: Math.max(min, low), max: Math.min(max, high), step });
  }

  /** An unchanged value does not disturb what is being typed. @param {number} value */
  show(value) {
    if (value !== this.#value) this.#write(value);
  }

  /** @param {number} value */
  choose(value) {
    const { low, high, step, isWhole } = this.#limits;
    const allowed = clamp(isWhole ? low + Math.round((value - low) / step) * step : value, low, high);
    const isNew = !Number.isNaN(allowed) && allowed !== this.#value;
    this.#write(isNew ? allowed : this.#value);
    if (isNew) this.changed(allowed);
  }

  /** @param {number} steps */
  nudge(steps) {
    const { step, isWhole } = this.#limits;
    const from = isWhole ? this.#value : Math.round(this.#value / step) * step;
    this.choose(Number((from + steps * step).toFixed(6)));
  }

  /** @param {number} value */
  #write(value) {
    this.#value = value;
    this.field.value = this.range.value = String(Number(value.toFixed(3)));
  }
}
