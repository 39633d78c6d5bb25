// Joins the parts: the tabs, the keys, and one redraw for each change.

import { ask, follow } from "./api.js";
import { button, element, find, messageOf, recall, remember, say, sentence, setText } from "./dom.js";
import { showFindings } from "./findings.js";
import { Histogram } from "./levels.js";
import { Reading } from "./reading.js";
import { ScanView } from "./scan.js";
import { Slider } from "./slider.js";
import { Steering } from "./steering.js";
import { VolumeView } from "./volume.js";
import { Whole } from "./whole.js";

/**
 * @import {State} from "./api.js"
 * @import {ScanTab} from "./scan.js"
 * @typedef {ScanTab | "volume"} Tab
 */

/** @type {Tab[]} */
const TABS = ["slice", "residual", "sinogram", "projection", "volume"];

/** @type {State | undefined} */
let state;
/** @type {Tab} */
let tab = "slice";
/** Once the scan is open. @type {{steering: Steering, view: ScanView, whole: Whole} | undefined} */
let scan;
let isDue = false;
/** The volume of a time series. */
let time = 0;
const [volume, histogram, reading] = [new VolumeView(redraw), new Histogram(redraw), new Reading()];
const times = new Slider("time", (chosen) => {
  time = chosen;
  redraw();
});

function redraw() {
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    if (state) draw(state);
  });
}

/** @param {State | null} news */
function take(news) {
  element("gone").hidden = news !== null;
  if (!news) return;
  // Every control depends on how the scan is read, so the page starts afresh.
  if (scan && news.scan?.serial !== state?.scan?.serial) return location.reload();
  if (news.kind !== state?.kind) tab = news.kind === "volume" ? "volume" : (!state?.kind && recall("tab")) || "slice";
  state = news;
  if (state.scan) reading.draw(state.scan);
  if (!scan && state.scan?.facts && state.controls) {
    const steering = new Steering(state.scan.facts, state.controls, redraw);
    scan = { steering, view: new ScanView(steering, redraw), whole: new Whole(steering, redraw) };
  }
  if (state.controls) scan?.steering.hear(state.controls);
  redraw();
}

/** @param {Tab} name */
function choose(name) {
  if (!button(`tab-${name}`).disabled) tab = name;
  remember("tab", tab);
  redraw();
}

/** @param {State} state */
function drawHeader({ input, kind, volume, scan: opened }) {
  const name = input.split(/[/\\]/).findLast(Boolean) ?? input;
  document.title = `${name} – tomogrid`;
  setText("name", name);
  element("name").title = input;
  for (const name of TABS) {
    const isOpen = name === "volume" ? volume !== undefined : kind === "scan" && scan !== undefined;
    const needsPreview = name === "residual" || name === "sinogram";
    const hidden = kind === "volume" ? name !== "volume" : needsPreview && opened?.facts?.has_previews === false;
    Object.assign(button(`tab-${name}`), { disabled: !isOpen || hidden, hidden, ariaSelected: String(name === tab) });
  }
  const isResult = volume?.facts?.is_recorded && volume.facts.name === input;
  setText("other-kind", isResult ? "Open its scan" : kind === "scan" ? "Open as a volume" : "Open as a scan");
  button("other-kind").hidden = !kind || (kind === "scan" && Boolean(isResult));
  element("help").classList.toggle("of-volume", kind === "volume");
}

/** In place of the images. @param {State} state */
function drawMessage({ scan, volume }) {
  const error = tab === "volume" ? volume?.error : scan?.error;
  setText("message-title", error ? `This cannot be opened as a ${tab === "volume" ? "volume" : "scan"}` : "Opening…");
  setText("message-text", error ?? [...(scan?.notes ?? []), ...(scan?.warnings ?? [])].map(sentence).join("\n"));
  element("message").classList.toggle("error", error !== undefined);
  button("correct").hidden = tab === "volume" || error === undefined;
}

const evidence = () => (tab === "volume" ? volume : scan?.view)?.evidence;

/** @param {State} state */
function draw(state) {
  const [isVolume, isScan] = [tab === "volume" && !!state.volume?.facts, tab !== "volume" && !!scan];
  drawHeader(state);
  for (const id of ["scan", "steering", "right"]) element(id).hidden = !isScan;
  for (const id of ["cuts", "position", "about-volume"]) element(id).hidden = !isVolume;
  for (const id of ["left", "bar"]) element(id).hidden = !isScan && !isVolume;
  element("message").hidden = isScan || isVolume;
  const hasEvidence = isVolume || tab === "slice";
  for (const id of ["wipe", "removed"]) button(id).hidden = !hasEvidence || (isVolume && !state.volume?.has_source);
  button("measure").hidden = !hasEvidence;
  evidence()?.showButtons();
  const volumes = (isVolume ? state.volume?.facts : state.scan?.facts)?.volumes ?? 1;
  element("time-section").hidden = volumes < 2 || !hasEvidence;
  times.count(volumes);
  time = Math.min(time, volumes - 1);
  times.show(time);
  if (tab === "volume" && state.volume?.facts) {
    histogram.draw(volume.draw(state.volume.facts, state.volume, time));
  } else if (tab !== "volume" && scan && state.preview) {
    histogram.draw(scan.view.draw(tab, state.preview, time));
    showFindings(state, scan.steering.controls.adjustments, tab === "slice" ? scan.view.shown : state.preview);
    scan.whole.draw(state);
  } else {
    drawMessage(state);
  }
}

/** What each key does on the present tab. @param {number} steps @returns {Record<string, (() => unknown) | undefined>} */
function keys(steps) {
  const pane = tab === "volume" ? volume.pane : scan?.view.pane;
  const press = (/** @type {string} */ id) => () => element(id).hidden || element(id).click();
  const everywhere = {
    ...Object.fromEntries(TABS.map((name, at) => [at + 1, () => choose(name)])),
    "?": press("show-help"),
    "+": () => pane?.zoomBy(Math.SQRT2),
    "=": () => pane?.zoomBy(Math.SQRT2),
    "-": () => pane?.zoomBy(Math.SQRT1_2),
    0: press("fit"),
    a: press("auto-levels"),
    w: press("wipe"),
    d: press("removed"),
    m: press("measure"),
  };
  if (tab === "volume")
    return { ...everywhere, arrowup: () => volume.step(-steps), arrowdown: () => volume.step(steps) };
  if (!scan) return everywhere;
  const [{ row, sharpness, center, tilt }, { view }] = [scan.steering.sliders, scan];
  const sideways = tab === "projection" ? view.views : center;
  const canLean = !element("tilt-control").hidden;
  return {
    ...everywhere,
    arrowup: () => row.nudge(-steps),
    arrowdown: () => row.nudge(steps),
    arrowleft: () => sideways.nudge(-steps),
    arrowright: () => sideways.nudge(steps),
    "[": () => sharpness.nudge(-2),
    "]": () => sharpness.nudge(2),
    ",": () => canLean && tilt.nudge(-1),
    ".": () => canLean && tilt.nudge(1),
    r: press("rings"),
    c: press("draw-crop"),
    e: press("exact"),
    escape: () => view.toggleCrop(false),
  };
}

document.addEventListener("keydown", (event) => {
  const { target, key } = event;
  const field = target instanceof HTMLInputElement ? target : undefined;
  // Some keyboards type brackets with AltGr, which Windows reports as Ctrl and Alt.
  const isBrowsers = event.metaKey || (event.ctrlKey && !event.altKey) || (event.altKey && key.startsWith("Arrow"));
  if (isBrowsers || document.querySelector("dialog[open]")) return;
  if (field?.type === "text" || field?.type === "number") {
    if (key === "Enter" || key === "Escape") field.blur();
    return;
  }
  const isSliders = field?.type === "range" && (key === "ArrowLeft" || key === "ArrowRight");
  const act = isSliders ? undefined : keys(event.shiftKey ? 10 : 1)[key.toLowerCase()];
  if (!act) return;
  event.preventDefault();
  act();
});

/** @param {string} id @param {() => unknown} act */
const onClick = (id, act) => button(id).addEventListener("click", act);
/** The outcome comes with the state, and a server that is gone has its own notice. @param {string} name @param {unknown} [body] */
const tell = (name, body) => ask(name, body).catch(() => undefined);

for (const name of TABS) onClick(`tab-${name}`, () => choose(name));
onClick("show-result", () => choose("volume"));
onClick("show-help", () => find("help", HTMLDialogElement).showModal());
onClick("other-kind", () =>
  ask("open", state?.kind === "scan" ? "volume" : "scan").catch((error) => {
    say("notice-text", messageOf(error));
    find("notice", HTMLDialogElement).showModal();
  }),
);
for (const name of /** @type {const} */ (["wipe", "removed", "measure"])) {
  onClick(name, () => {
    evidence()?.toggle(name);
    if (tab === "volume" && evidence()?.mode) tell("fbp");
    redraw();
  });
}
onClick("exact", () => tell("exact"));
onClick("fit", () => (tab === "volume" ? volume.pane : scan?.view.pane)?.fit());
onClick("draw-crop", () => {
  choose("slice");
  scan?.view.toggleCrop();
});
follow(take);
