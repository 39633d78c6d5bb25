// The server's requests and its state. Addresses are relative, so each carries the token.

/**
 * @typedef {[number, number]} Pair Rows first, then columns.
 * @typedef {{start: Pair, end: Pair, step: Pair}} Region
 * @typedef {{name: string, axis: number, index: number, time: number}} ImageName
 * @typedef {{row: number, sharpness: number, center: number, tilt: number, rings: boolean}} Adjustments
 * @typedef {{adjustments: Adjustments, crop: string, output: string}} Controls
 * @typedef {{voxel_size: number | null, unit: string | null}} Lengths
 */

/**
 * @typedef {object} Outline
 * @property {string} format
 * @property {string} geometry
 * @property {number[]} angles In degrees.
 * @property {Pair} frame
 * @property {Pair} sinogram
 * @property {Pair} slice
 * @property {Pair} rows The first that the command covers, and the one after its last.
 * @property {number} rows_per_slice
 * @property {number | null} voxel_size
 * @property {string | null} unit
 * @property {boolean} has_rings
 * @property {boolean} is_circle Else a row is a slice of the volume.
 * @property {boolean} has_center
 * @property {boolean} has_previews Else every slice is a job of its own.
 * @property {number} volumes
 * @property {Record<string, unknown>} read_as By flag.
 * @property {Adjustments} automatic
 */

/**
 * @typedef {object} Preview
 * @property {Adjustments} adjustments
 * @property {"waiting" | "rough" | "sharpening" | "settled" | "exact"} stage
 * @property {boolean} is_busy
 * @property {number | null} slice The serial of the state in which that image came.
 * @property {number | null} fbp
 * @property {string[]} [short_cuts]
 * @property {string[]} [notes]
 * @property {string[]} [warnings]
 * @property {number | null} [exact_seconds]
 * @property {string} [error]
 */

/**
 * @typedef {object} Run
 * @property {"running" | "done" | "cancelled" | "failed"} state
 * @property {string} output
 * @property {string[]} notes
 * @property {string[]} warnings
 * @property {{done: number, total: number, seconds: number, seconds_left: number}} [progress]
 * @property {string | null} [error]
 */

/**
 * @typedef {object} VolumeFacts
 * @property {string} name
 * @property {string} format
 * @property {number[]} shape
 * @property {number} volumes
 * @property {string} sample_type
 * @property {number | null} voxel_size Of the last edge.
 * @property {number[]} edges Each over the last.
 * @property {string | null} unit
 * @property {string[]} warnings
 * @property {boolean} is_recorded
 */

/**
 * @typedef {{facts: VolumeFacts | null, seconds_left: number | null, error: string | null}} FbpState
 * @typedef {{serial: number, facts?: VolumeFacts, error?: string, has_source: boolean, fbp?: FbpState}} VolumeState
 * @typedef {Record<string, {takes: string, help: string, given: string}>} Guesses By flag.
 * @typedef {{serial: number, guesses: Guesses, notes: string[], warnings: string[], facts?: Outline, error?: string}} ScanState
 */

/**
 * @typedef {object} State
 * @property {number} serial
 * @property {string} input
 * @property {string} folder Where relative paths start.
 * @property {"scan" | "volume"} [kind]
 * @property {ScanState} [scan]
 * @property {VolumeState} [volume]
 * @property {Controls} [controls]
 * @property {string} [command]
 * @property {Preview} [preview]
 * @property {Run} [run]
 */

const RETRY_MS = 1000;

/** The server did nothing, as it would have replaced something. The message is a key of `IN_THE_WAY` in whole.js. */
export class InTheWay extends Error {}

/** The server could not be reached. */
export class Gone extends Error {}

/** @param {string} name @param {unknown} [body] @param {AbortSignal} [signal] */
export async function ask(name, body = null, signal) {
  const response = await fetch(name, { method: "POST", body: JSON.stringify(body), signal }).catch(() => {
    throw new Gone("tomogrid does not answer");
  });
  if (response.ok) return response;
  throw new (response.status === 409 ? InTheWay : Error)(await response.text());
}

/** @param {ImageName} image @param {Region} region @param {AbortSignal} [signal] */
export async function fetchValues({ name, axis, index, time }, region, signal) {
  const response = await ask("image", { name, axis, index, time, region }, signal);
  return new Float32Array(await response.arrayBuffer());
}

/**
 * Passes on each new state, and `null` while the server is gone.
 * @param {(state: State | null) => void} take
 */
export async function follow(take) {
  for (let seen = 0; ; ) {
    /** @type {State | null} */
    const state = await ask("state", seen)
      .then((response) => response.json())
      .catch(() => null);
    seen = state?.serial ?? 0;
    take(state);
    if (!state) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
