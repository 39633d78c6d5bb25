// Elements and text. All text goes in as text nodes, so a file's name is never markup.

/** @template {Element} T @param {string} id @param {new () => T} kind @returns {T} */
export function find(id, kind) {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`the page lacks #${id}`);
}

export const element = (/** @type {string} */ id) => find(id, HTMLElement);
export const button = (/** @type {string} */ id) => find(id, HTMLButtonElement);
export const input = (/** @type {string} */ id) => find(id, HTMLInputElement);

/** Leaves unchanged text alone, so that a selection in it lasts. @param {string} id @param {string} text */
export function setText(id, text) {
  if (element(id).textContent !== text) element(id).replaceChildren(...withWholeFlags(text));
}

/** A line would otherwise break after a flag's hyphen. @param {string} text */
const withWholeFlags = (text) =>
  text
    .split(/((?<=^| )\(?-[-\w]\S*)/)
    .map((part, at) =>
      at % 2 ? Object.assign(document.createElement("span"), { className: "flag", textContent: part }) : part,
    );

/** Hides the element if there is no text. @param {string} id @param {string} text */
export function say(id, text) {
  setText(id, text);
  element(id).hidden = !text;
}

/** @param {string} id @param {string[]} lines */
export function setLines(id, lines) {
  const [list, distinct] = [element(id), [...new Set(lines.map(sentence))]];
  if (list.textContent === distinct.join("")) return;
  list.replaceChildren();
  for (const line of distinct) list.appendChild(document.createElement("li")).append(...withWholeFlags(line));
}

/** Capitalises a plain first word, but no file name or symbol. @param {string} text */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());

/** @param {unknown} error */
export const messageOf = (error) => sentence(error instanceof Error ? error.message : String(error));

/** @param {number} value */
export function figures(value, count = 4) {
  const rounded = Number(value.toPrecision(count));
  return rounded !== 0 && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Clears a canvas and matches it to its place on the screen. It is then drawn in CSS pixels. @param {HTMLCanvasElement} canvas */
export function freshContext(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  return context;
}

/**
 * Follows the main button from its press to its release.
 * @param {HTMLElement} target
 * @param {(press: PointerEvent) => (event: PointerEvent, isLast: boolean) => void} begin
 */
export function onDrag(target, begin) {
  target.addEventListener("pointerdown", (press) => {
    if (press.button !== 0) return;
    const [move, listening] = [begin(press), new AbortController()];
    target.setPointerCapture(press.pointerId);
    target.addEventListener("pointermove", (event) => move(event, false), listening);
    target.addEventListener("pointerup", (event) => move(event, true), listening);
    target.addEventListener("lostpointercapture", () => listening.abort(), listening);
  });
}
