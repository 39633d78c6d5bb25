// The controls of a scan, kept in step with the server.

import { ask } from "./api.js";
import { button, element, input, messageOf, say, setText } from "./dom.js";
import { Slider } from "./slider.js";

/** @import {Controls, Outline, Pair, Adjustments} from "./api.js" */

const RESETTABLE = /** @type {const} */ (["sharpness", "center", "tilt"]);

/** @param {Adjustments} adjustments */
export const keyOfWish = ({ row, sharpness, center, tilt, rings }) => String([row, sharpness, center, tilt, rings]);

/** @param {Controls} controls */
const keyOf = ({ adjustments, crop, output }) => JSON.stringify([keyOfWish(adjustments), crop, output]);

/** The corners of a crop, if it is one that lies in the image. @param {string} crop @param {Pair} size @returns {Pair[] | undefined} */
export function cornersOf(crop, size) {
  const [top, bottom, left, right] = /^(\d+):(\d+),(\d+):(\d+)$/.exec(crop)?.slice(1).map(Number) ?? [];
  if (!(top < bottom && bottom <= size[0] && left < right && right <= size[1])) return undefined;
  return [
    [top, left],
    [bottom, right],
  ];
}

export class Steering {
  /** The server's, as last heard. */
  #heard;
  /** What this page has sent and may yet hear back. Anything else comes from another window. */
  #sent = new Set();
  #isSending = false;

  /** @param {Outline} facts @param {Controls} controls @param {() => void} changed */
  constructor(facts, controls, changed) {
    this.facts = facts;
    this.controls = this.#heard = controls;
    this.changed = changed;
    const slider = (/** @type {string} */ name) => new Slider(name, (value) => this.adjustments({ [name]: value }));
    this.sliders = {
      row: slider("row"),
      sharpness: slider("sharpness"),
      center: slider("center"),
      tilt: slider("tilt"),
    };
    const { automatic, frame, rows_per_slice } = facts;
    const around = (/** @type {number} */ value, /** @type {number} */ reach) => [
      Math.round(value) - reach,
      Math.round(value) + reach,
    ];
    this.sliders.row.count(facts.rows[1], rows_per_slice, facts.rows[0]);
    this.sliders.sharpness.span([-20, 20], around(automatic.sharpness, 4), 0.25);
    this.sliders.center.span([0, frame[1] - 1], around(automatic.center, Math.max(8, Math.round(frame[1] / 80))), 0.25);
    this.sliders.tilt.span([-20, 20], around(automatic.tilt, 2), 0.02);
    element("row-section").hidden = facts.is_circle && frame[0] < 2 * rows_per_slice;
    element("tilt-control").hidden = element("thumbnail").hidden = element("row-section").hidden || !facts.is_circle;
    element("center-control").hidden = !facts.has_center;
    if (!facts.is_circle) for (const id of ["row-title", "row-name"]) setText(id, "Slice");
    input("rings").disabled = !facts.has_rings;

    for (const name of RESETTABLE)
      button(`${name}-reset`).addEventListener("click", () => this.adjustments({ [name]: automatic[name] }));
    input("rings").addEventListener("change", () => this.adjustments({ rings: input("rings").checked }));
    input("output").addEventListener("input", () => this.change({ output: input("output").value }));
    input("crop").addEventListener("change", () => this.#typeCrop(input("crop").value.replaceAll(" ", "")));
    button("crop-reset").addEventListener("click", () => this.change({ crop: "" }));
    this.#write();
  }

  /** Whether the server's command is that of the controls. */
  get isInStep() {
    return keyOf(this.#heard) === keyOf(this.controls);
  }

  /** @param {Controls} controls */
  hear(controls) {
    const isNews = keyOf(controls) !== keyOf(this.#heard) && !this.#sent.has(keyOf(controls));
    this.#heard = controls;
    if (this.#isSending) return;
    if (isNews) this.#adopt();
    if (this.isInStep) this.#sent.clear();
  }

  /** @param {Partial<Adjustments>} part */
  adjustments(part) {
    this.change({ adjustments: { ...this.controls.adjustments, ...part } });
  }

  /** Changes made while one is on its way are sent as one. @param {Partial<Controls>} part */
  async change(part) {
    this.controls = { ...this.controls, ...part };
    say("refusal", "");
    this.#write();
    if (this.#isSending) return;
    this.#isSending = true;
    try {
      for (let sent; sent !== this.controls; ) {
        sent = this.controls;
        this.#sent.add(keyOf(sent));
        await ask("steer", sent);
      }
    } catch (error) {
      say("refusal", messageOf(error));
      this.#adopt();
    }
    this.#isSending = false;
  }

  #adopt() {
    this.controls = this.#heard;
    this.#sent.clear();
    this.#write();
  }

  /** @param {string} crop */
  #typeCrop(crop) {
    const size = this.facts.slice;
    if (!crop || cornersOf(crop, size)) return this.change({ crop });
    say("refusal", `The crop ${crop} does not fit. Give it as Y0:Y1,X0:X1, within 0:${size[0]},0:${size[1]}.`);
    return this.#write();
  }

  #write() {
    const { adjustments, crop, output } = this.controls;
    this.sliders.row.show(adjustments.row);
    for (const name of RESETTABLE) {
      this.sliders[name].show(adjustments[name]);
      button(`${name}-reset`).disabled = adjustments[name] === this.facts.automatic[name];
    }
    input("rings").checked = adjustments.rings;
    input("crop").value = crop;
    button("crop-reset").disabled = !crop;
    if (input("output").value !== output) input("output").value = output;
    this.changed();
  }
}
