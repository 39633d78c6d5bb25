// Handing the settings on: as a command, as a file, or to a run of the whole volume.

import { ask, InTheWay } from "./api.js";
import { answerTo, button, duration, element, find, input, messageOf, say, sentence, setText } from "./dom.js";

/**
 * @import {Run, State} from "./api.js"
 * @import {Steering} from "./steering.js"
 */

/** @type {Record<string, string>} */
const IN_THE_WAY = {
  exists: "exists already.",
  unfinished: "was begun and not finished. Resume it with the same settings, or replace it.",
  both: "holds an earlier run. Resume it with the same settings, or replace it.",
  other: "holds a run with other settings, which these cannot resume.",
};

/** @param {Run} run */
function describe({ state, output, progress, error }) {
  if (state === "done") return `Wrote ${output}${progress ? ` in ${duration(progress.seconds)}` : ""}.`;
  if (state === "cancelled") return progress?.done ? "Cancelled. Run it again to resume." : "Cancelled.";
  if (state === "failed") return sentence(error ?? "");
  if (!progress) return "Preparing…";
  const slices = progress.total > 1 ? `, ${progress.done} of ${progress.total} slices` : "";
  return `About ${duration(Math.max(progress.seconds_left, 1))} left${slices}`;
}

export class Whole {
  /** What the last button did. It gives way to news of a run, and to another command. @type {{text: string, isError: boolean} | undefined} */
  #notice;
  #lastNews = "";

  /** @param {Steering} steering @param {() => void} redraw */
  constructor(steering, redraw) {
    this.steering = steering;
    /** @param {string} id @param {() => Promise<string>} act */
    const on = (id, act) =>
      button(id).addEventListener("click", async () => {
        this.#notice = await act().then(
          (text) => (text ? { text, isError: false } : undefined),
          (error) => ({ text: messageOf(error), isError: true }),
        );
        redraw();
      });
    on("copy", () => this.#copy());
    on("save", () => this.#save());
    on("run", () => this.#order("run", steering.controls.output).then(() => ""));
    on("cancel", () => ask("cancel").then(() => ""));
  }

  /** @param {State} state */
  draw({ command, folder, run, volume }) {
    const [isRunning, news] = [run?.state === "running", run ? describe(run) : ""];
    if (news + command !== this.#lastNews) this.#notice = undefined;
    this.#lastNews = news + command;
    setText("command", command ?? "");
    element("command").title = input("output").title = `In ${folder}`;
    button("copy").disabled = !this.steering.isInStep;
    button("run").hidden = isRunning;
    button("cancel").hidden = !isRunning;
    button("show-result").hidden = run?.state !== "done" || volume?.facts?.name !== run.output;
    const bar = find("progress", HTMLProgressElement);
    bar.hidden = !isRunning;
    if (run?.progress?.seconds) bar.value = run.progress.seconds / (run.progress.seconds + run.progress.seconds_left);
    else bar.removeAttribute("value");
    say("outcome", this.#notice?.text ?? news);
    element("outcome").classList.toggle("error", this.#notice?.isError ?? run?.state === "failed");
  }

  async #copy() {
    try {
      await navigator.clipboard.writeText(element("command").textContent ?? "");
      return "Copied. Run it in the folder where the viewer was started.";
    } catch {
      getSelection()?.selectAllChildren(element("command"));
      return "The browser keeps the clipboard closed. The command is selected, for you to copy.";
    }
  }

  async #save() {
    input("settings-path").value ||=
      `${this.steering.controls.output.replace(/(-result)?(\.\w+|\/)?$/, "")}-settings.json`;
    if (!(await answerTo("naming"))) return "";
    const path = input("settings-path").value;
    return (await this.#order("save", path)) ? `Saved ${path}.` : "";
  }

  /** Asks before anything is replaced, and tells whether the order was given. @param {string} name @param {string} path */
  async #order(name, path) {
    const controls = this.steering.controls;
    for (let leave = "none"; leave; leave = await answerTo("question")) {
      try {
        await ask(name, { controls, path, leave });
        return true;
      } catch (error) {
        if (!(error instanceof InTheWay)) throw error;
        setText("question-text", `${path} ${IN_THE_WAY[error.message]}`);
        button("resume").hidden = ["exists", "other"].includes(error.message);
      }
    }
    return false;
  }
}
