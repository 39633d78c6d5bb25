// The value under the cursor.

import { figures, setText } from "./dom.js";

/**
 * @import {Pair} from "./api.js"
 * @import {Layer} from "./layer.js"
 * @typedef {{layer: Layer, pixel: Pair, place: string, unit?: string | null, blank?: string}} Probe
 */

/** @type {Probe | undefined} */
let wanted;
let [written, isAsking] = ["", false];

/** @param {Probe | undefined} probe */
const keyOf = (probe) => (probe ? JSON.stringify([probe.place, probe.layer.source]) : "");

/** One request is under way at a time, and the last place wins. @param {Probe | undefined} probe */
export async function readOut(probe) {
  wanted = probe;
  if (isAsking) return;
  isAsking = true;
  while (written !== keyOf(wanted)) {
    written = keyOf(wanted);
    setText("readout", wanted ? await describe(wanted).catch(() => "") : "");
  }
  isAsking = false;
}

/** @param {Probe} probe */
async function describe({ layer, pixel, place, unit, blank = "NaN" }) {
  const value = await layer.valueAt(pixel);
  return `${place}: ${Number.isNaN(value) ? blank : figures(value, 5) + (unit ? ` per ${unit}` : "")}`;
}
