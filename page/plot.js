// Small line plots.

import { figures } from "./dom.js";

/**
 * Curves over one range, with its ends at the right. NaN leaves a gap.
 * @param {CanvasRenderingContext2D} context
 * @param {number[]} box Its left, top, width and height.
 * @param {string} title
 * @param {{values: ArrayLike<number> & Iterable<number>, colour: string}[]} curves
 */
export function plot(context, [left, top, width, height], title, curves) {
  const known = curves.flatMap(({ values }) => [...values].filter(Number.isFinite));
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), known[0] ?? 0));
  const [across, down] = [width - 74, height - 30];
  context.save();
  context.fillStyle = "#16191ee8";
  context.fillRect(left, top, width, height);
  context.fillStyle = "#97a0af";
  context.fillText(title, left + 8, top + 15);
  context.fillText(figures(high, 3), left + across + 14, top + 30);
  context.fillText(figures(low, 3), left + across + 14, top + height - 6);
  for (const { values, colour } of curves) {
    context.beginPath();
    for (let at = 0; at < values.length; at++) {
      const x = left + 8 + (across * at) / Math.max(values.length - 1, 1);
      const y = top + 22 + down * (high > low ? (high - values[at]) / (high - low) : 0.5);
      if (Number.isFinite(values[at - 1])) context.lineTo(x, y);
      else context.moveTo(x, y);
    }
    context.strokeStyle = colour;
    context.stroke();
  }
  context.restore();
}
