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

/** @template {keyof HTMLElementTagNameMap} K @param {K} tag @param {object} fields @returns {HTMLElementTagNameMap[K]} */
export const make = (tag, fields) => Object.assign(document.createElement(tag), fields);

/** Without the marks that the server puts around flags. @param {string} text */
export const plain = (text) => text.replace(/‹(--[^›]*)›/g, "$1");

/** The flags that a click in a message may set. @type {Set<string>} */
export const settable = new Set();

/** Leaves unchanged text alone, so that a selection in it lasts. @param {string} id @param {string} text */
export function setText(id, text) {
  if (element(id).textContent !== plain(text)) element(id).replaceChildren(...withRemedies(text));
}

/** Marked flags become buttons, which reading.js answers. Those that follow each other are one remedy. @param {string} text */
const withRemedies = (text) =>
  text
    .replaceAll("› ‹--", " --")
    .split(/‹(--[^›]*)›/)
    .flatMap((part, at) =>
      at % 2 && settable.has(part.slice(2).split(" ")[0])
        ? make("button", { type: "button", className: "remedy", textContent: part })
        : withWholeFlags(part),
    );

/** A line would otherwise break after a flag's hyphen. @param {string} text @returns {(string | HTMLElement)[]} */
const withWholeFlags = (text) =>
  text
    .split(/((?<=^| )\(?-[-\w]\S*)/)
    .map((part, at) => (at % 2 ? make("span", { className: "flag", textContent: part }) : part));

/** Hides the element if there is no text. @param {string} id @param {string} text */
export function say(id, text) {
  setText(id, text);
  element(id).hidden = !text;
}

/** @param {string} id @param {string[]} lines */
export function setLines(id, lines) {
  const sentences = lines.map(sentence);
  const distinct = sentences.filter((line, at) => sentences.findIndex((other) => plain(other) === plain(line)) === at);
  if (element(id).textContent === plain(distinct.join(""))) return;
  element(id).replaceChildren();
  for (const line of distinct)
    element(id)
      .appendChild(make("li", {}))
      .append(...withRemedies(line));
}

/** The value of the button that closes a dialog, or "". @param {string} id @returns {Promise<string>} */
export function answerTo(id) {
  const dialog = find(id, HTMLDialogElement);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}

/** What outlasts a reload of this tab. @param {string} key @param {unknown} value */
export const remember = (key, value) => sessionStorage.setItem(`${location.pathname} ${key}`, JSON.stringify(value));
export const recall = (/** @type {string} */ key) =>
  JSON.parse(sessionStorage.getItem(`${location.pathname} ${key}`) ?? "null");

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
