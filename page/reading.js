// Correcting how the scan is read: the main guesses, the remedies in messages, and the dialog behind both.

import { ask } from "./api.js";
import { answerTo, element, figures, find, make, messageOf, say, settable } from "./dom.js";

/** @import {Outline, ScanState} from "./api.js" */

/** Each guess that is shown, with the flags that correct it. */
const TOPICS = {
  Angles: ["angles", "endpoint", "angle-unit", "view-range"],
  Values: ["input-kind", "flat", "dark", "air"],
  Beam: ["geometry", "source-to-axis", "source-to-detector", "pitch", "center-row", "helix", "laminography", "vectors"],
  Columns: ["columns", "order", "axis", "bin"],
  Alignment: ["align", "slant"],
  Metal: ["metal", "beam-hardening"],
};

/** @param {Outline} facts @returns {Record<string, unknown>} */
function summaries({ angles, geometry, frame, read_as }) {
  const [first, last] = [angles[0], angles[angles.length - 1]].map((angle) => figures(Math.round(angle * 100) / 100));
  const course = ["vectors", "helix", "laminography"].find((name) => read_as[name]);
  return {
    Angles: `${first}° to ${last}°`,
    Values: read_as["input-kind"],
    Beam: course ?? geometry,
    Columns: read_as.columns ?? `all ${frame[1]}`,
    Alignment: read_as.align === "a list" ? "moved" : "none",
    Metal: read_as.metal === "off" ? "off" : "auto",
  };
}

export class Reading {
  /** @type {ScanState | undefined} */
  #scan;

  constructor() {
    document.addEventListener("click", ({ target }) => {
      if (target instanceof HTMLElement && target.matches(".remedy")) this.#remedy(target.textContent ?? "");
    });
    element("correct").addEventListener("click", () => this.#edit([]));
    element("reading-all").addEventListener("click", () => element("reading-fields").classList.add("all"));
  }

  /** @param {ScanState} scan */
  draw(scan) {
    this.#scan = scan;
    for (const name of Object.keys(scan.guesses)) settable.add(name);
    if (!scan.facts || element("guesses").hasChildNodes()) return;
    const shown = summaries(scan.facts);
    for (const [topic, flags] of Object.entries(TOPICS)) {
      const guess = make("button", { type: "button", title: "Click to correct it", onclick: () => this.#edit(flags) });
      guess.append(make("small", { textContent: topic }), ` ${shown[topic]}`);
      element("guesses").append(guess);
    }
  }

  /** Flags with values apply at once, and the dialog asks for the others. @param {string} text */
  #remedy(text) {
    const pairs = ` ${text}`.split(" --").slice(1);
    const flags = Object.fromEntries(pairs.map((pair) => [pair.split(" ")[0], pair.split(" ").slice(1).join(" ")]));
    const names = Object.keys(flags);
    for (const name of names) flags[name] ||= this.#scan?.guesses[name]?.takes === "" ? "true" : "";
    if (names.every((name) => flags[name]))
      ask("reread", flags).catch((error) => this.#edit(names, flags, messageOf(error)));
    else
      this.#edit(
        Object.values(TOPICS)
          .find((topic) => topic.includes(names[0]))
          ?.concat(names) ?? names,
        flags,
      );
  }

  /** @param {string[]} names The flags to show first. @param {Record<string, string>} typed */
  async #edit(names, typed = {}, refusal = "") {
    if (!this.#scan) return;
    const { guesses, facts } = this.#scan;
    const fields = Object.entries(guesses).map(([name, { takes, help, given }]) => {
      const found = facts?.read_as[name];
      const placeholder = found === undefined ? takes : `${found} (${takes || "true|false"})`;
      const field = make("input", { type: "text", name, value: typed[name] || given, placeholder, spellcheck: false });
      const label = make("label", { className: names.includes(name) || given || !names.length ? "" : "other" });
      label.append(make("code", { textContent: `--${name}` }), field, make("small", { textContent: help }));
      return { name, given, field, label, place: names.includes(name) ? names.indexOf(name) : names.length };
    });
    element("reading-fields").replaceChildren(...fields.sort((a, b) => a.place - b.place).map(({ label }) => label));
    element("reading-fields").classList.toggle("all", !names.length);
    for (let problem = refusal; !find("reading", HTMLDialogElement).open; ) {
      say("reading-refusal", problem);
      if (!(await answerTo("reading"))) return;
      const changed = fields.filter(({ field, given }) => field.value !== given);
      problem = await ask("reread", Object.fromEntries(changed.map(({ name, field }) => [name, field.value]))).then(
        () => "",
        messageOf,
      );
      if (!problem) return;
    }
  }
}
