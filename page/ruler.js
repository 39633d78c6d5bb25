// A line across an image: its length, and the values along it.

import { both, spelled } from "./pane.js";
import { plot } from "./plot.js";

/**
 * @import {Lengths, Pair} from "./api.js"
 * @import {Layer} from "./layer.js"
 * @import {Pane} from "./pane.js"
 */

const COLOURS = ["#f2c261", "#97a0af"];
const MOST_SAMPLES = 1024;

/**
 * @param {Pane} pane
 * @param {Pair[]} ends
 * @param {Layer[]} layers The image, and then FBP's if it is shown.
 * @param {Lengths} lengths
 */
export function drawRuler(pane, [from, to], layers, lengths) {
  const { context, camera, extent } = pane;
  const voxels = Math.hypot(...both((axis) => (to[axis] - from[axis]) * camera.edges[axis]));
  context.beginPath();
  for (const [y, x] of [pane.toScreen(from), pane.toScreen(to)]) context.lineTo(x, y);
  for (const [colour, width] of /** @type {const} */ ([
    ["#08090b", 3],
    [COLOURS[0], 1],
  ])) {
    Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
  }
  const count = Math.min(Math.ceil(Math.max(...both((axis) => Math.abs(to[axis] - from[axis])))), MOST_SAMPLES) + 1;
  const pixel = (/** @type {number} */ at) =>
    pane.pixelAt(both((axis) => from[axis] + ((to[axis] - from[axis]) * at) / Math.max(count - 1, 1)));
  const curves = layers.map((layer, which) => ({
    values: Array.from({ length: count }, (_, at) => layer.shownAt(pixel(at))),
    colour: COLOURS[which],
  }));
  const [length, width] = [spelled(voxels * (lengths.voxel_size ?? 1), lengths), Math.min(340, extent[1] - 16)];
  const title = `Length ${length}${layers.length > 1 ? ". FBP is grey." : ""}`;
  plot(context, [extent[1] - width - 8, extent[0] - 118, width, 110], title, curves.reverse());
  pane.canvas.ariaLabel = `Image with a line of ${length}`;
}
