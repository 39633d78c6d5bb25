// What there is to say of a scan and its preview: how far it has come, its short cuts, warnings and automatic choices.

import { button, duration, element, figures, say, setLines, setText } from "./dom.js";
import { keyOfWish } from "./steering.js";

/** @import {Outline, Preview, State, Adjustments} from "./api.js" */

const STAGES = {
  waiting: "Updating…",
  rough: "A rough image, sharpening…",
  sharpening: "Sharpening…",
  settled: "Settled, with short cuts",
  exact: "Exact: the command gives this slice",
  failed: "These settings cannot be solved",
};

/** @param {Outline} facts */
function summary({ format, geometry, angles, frame }) {
  const [first, last] = [angles[0], angles[angles.length - 1]].map((angle) => figures(Math.round(angle * 100) / 100));
  return `${format}, ${geometry} beam: ${angles.length} views of ${frame[0]} × ${frame[1]}, from ${first}° to ${last}°`;
}

/**
 * @param {State} state
 * @param {Adjustments} adjustments That of the controls, which the server may not have yet.
 * @param {Preview | undefined} shown That of the slice on the screen, which may be older than the server's.
 */
export function showFindings({ scan, preview, run }, adjustments, shown) {
  if (!scan?.facts || !preview) return;
  const isCurrent = [preview, shown].every(
    (each) => each && each.stage !== "waiting" && keyOfWish(each.adjustments) === keyOfWish(adjustments),
  );
  const stage = preview.error ? "failed" : isCurrent && shown ? shown.stage : "waiting";
  const isBusy = stage !== "failed" && (preview.is_busy || stage !== preview.stage);
  const isFinishing = stage === "settled" && isBusy && preview.short_cuts;
  setText("status", isFinishing ? "Settled. Making it exact…" : STAGES[stage]);
  Object.assign(element("status"), { ariaBusy: String(isBusy) }).dataset.stage = stage;
  setLines("short-cuts", preview.short_cuts ?? []);
  const seconds = stage === "settled" && !isBusy && preview.exact_seconds;
  say("exact", seconds ? `Make it exact (about ${duration(seconds)})` : "");
  button("exact").disabled = Boolean(button("exact").hidden);

  const warnings = [...(preview.warnings ?? []), ...scan.warnings, ...(run?.warnings ?? [])];
  setLines("warnings", warnings);
  element("warning-section").hidden = !warnings.length;
  // The exact slice is a job of its own, whose notes tell what these settings chose.
  setLines("notes", [summary(scan.facts), ...(preview.notes ?? scan.notes)]);
}
