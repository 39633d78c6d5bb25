"""Splits a scan by rows over a `dask.distributed` cluster. It needs `pip install 'tomogrid[dask]'`."""

from __future__ import annotations

import collections
import contextlib
import json
import os
import pathlib
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from . import _messages, _native, _reconstruction
from ._arrays import Path, count, is_path
from ._options import Angles, Options, checked, flag_text, paths_in
from ._reconstruction import Report, reconstruct_to_file
from ._scan import prepare
from ._stored import stored_options

try:
    from distributed import Client, get_client
except ImportError as error:
    raise ImportError("tomogrid.dask needs Dask: pip install 'tomogrid[dask]'") from error

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["reconstruct"]

# Each task surveys the scan again, so tasks should not be tiny. Their size must not depend on the cluster, or a job
# could not be resumed on another one.
_FEWEST_TASKS, _MOST_SLICES_PER_TASK = 16, 16
_SHARE_OF_LIMIT = 0.8
_CHOSEN_BY_0_1_0 = ("center", "lambda_", "rho", "regularizer")
_FILES_OF_0_1_0, _LATER_FILES = (".tif", ".tiff", ".npy", ".png"), (".h5", ".hdf5", ".mrc", ".nrrd")

Blocks = list[tuple[int, int]]


def _choose(
    scan: str, angles: Angles, options: dict[str, Any], room: int | None
) -> tuple[dict[str, Any], Blocks, int | None, list[str]]:
    """`room` decides whether slices are coupled, unless a limit is given. It refuses no job."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", _messages.ScanWarning)
        if room is not None and options.get("memory_limit") is None:
            needs = json.loads(_native.info(*prepare(scan, angles, options)))
            if needs["memory_to_couple"] and needs["memory_to_couple"] - needs["memory_needed"] > room:
                options = {**options, "memory_limit": (needs["memory_to_couple"] + needs["memory_needed"]) // 2}
            caught.clear()
        choices, slabs, cone_slices = json.loads(_native.choose(*prepare(scan, angles, options)))
    warned = [str(item.message) for item in caught if item.category is _messages.ScanWarning]
    return choices, [(first, end) for first, end in slabs], cone_slices, warned


def _solve(rows: tuple[int, int], folder: str, scan: str, angles: Angles, options: dict[str, Any]) -> Report:
    return reconstruct_to_file(scan, folder, angles, **{**options, "rows": rows})


def _extremes(rows: tuple[int, int], scan: str, angles: Angles, options: dict[str, Any]) -> tuple[float, float]:
    values = _reconstruction.reconstruct(scan, angles, **{**options, "rows": rows, "dtype": "f32"})
    return float(values.min()), float(values.max())


def _on_each(client: Client, task: Callable[..., Any], blocks: Blocks, **arguments: Any) -> list[Any]:
    futures = client.map(task, blocks, pure=False, **arguments)
    try:
        return list(client.gather(futures))
    finally:
        client.cancel(futures)


def _whole_range(client: Client, blocks: Blocks, **job: Any) -> tuple[float, float]:
    """The one that a single process would take. No task can write before it is known, so this costs a second solve."""
    _messages.note("solving once to find the range of the integers; giving `range` halves the time")
    lows, highs = zip(*_on_each(client, _extremes, blocks, **job), strict=True)
    low, high = min(lows), max(highs)
    if low < high:
        return low, high
    return (min(low, 0.0), max(high, 0.0)) if low else (0.0, 1.0)


def _check_folder(folder: Path) -> None:
    if is_path(folder):
        suffix = pathlib.Path(folder).suffix.lower()
        is_file = suffix in _LATER_FILES and not (os.path.isdir(folder) or os.fspath(folder).endswith("/"))
        is_zarr = suffix == ".zarr" and not _native.earlier_results(os.fspath(folder))
        if not (suffix in _FILES_OF_0_1_0 or is_file or is_zarr):
            return
    raise ValueError(
        "the workers write one TIFF per slice, so the second argument must name a folder; "
        "for another format use tomogrid.reconstruct_to_file"
    )


def _split(slabs: Blocks, height: int, slices_per_task: int | None) -> Blocks:
    """The detector rows of each task, if a slice has `height` of them."""
    first, end = slabs[0][0], slabs[-1][1]
    usual = min(max((end - first) // height // _FEWEST_TASKS, 1), _MOST_SLICES_PER_TASK)
    step = height * count("slices_per_task", slices_per_task or usual)
    return [(start, min(start + step, end)) for start in range(first, end, step)]


def _check_cone(options: dict[str, Any], has_slice_per_row: bool = True) -> None:
    """Only some cones have a slice for each detector row, and slabs that do not depend on the rows asked for."""
    is_whole = options.get("solver") not in (None, "auto", "fbp") or options.get("data_term") not in (None, "l2")
    is_whole |= any(options.get(name) is not None for name in ("slices", "voxel_size", "preset"))
    if options.get("geometry") == "cone" and (is_whole or not has_slice_per_row):
        raise ValueError(
            "a cone is split only with the auto or fbp solver, the l2 data term, and no slices or voxel_size; "
            "use tomogrid.reconstruct_to_file"
        )


def _earlier_job(folder: str) -> dict[str, Any]:
    """The settings of the job that left its slices in the folder, by flag. Empty if there was none."""
    for journal in sorted(path for path in _native.earlier_results(folder) if path.suffix == ".journal"):
        with journal.open() as lines, contextlib.suppress(ValueError, KeyError):
            return dict(json.loads(lines.readline())["identity"])
    return {}


def _room_per_task(client: Client) -> int | None:
    """Bytes. Dask pauses a worker that comes close to its limit, and kills it there."""
    workers = client.scheduler_info()["workers"].values()
    rooms = [_SHARE_OF_LIMIT * each["memory_limit"] / each["nthreads"] for each in workers if each["memory_limit"]]
    return int(min(rooms)) if rooms else None


def reconstruct(
    scan: Path,
    folder: Path,
    angles: Angles = None,
    *,
    client: Client | None = None,
    slices_per_task: int | None = None,
    resume: bool = False,
    force: bool = False,
    strict: bool = False,
    **options: Unpack[Options],
) -> Report:
    """Reconstructs a scan into a folder of TIFF slices, and returns the report.

    The centre, the penalty and λ are chosen once. Each task then reads its own rows and writes its own slices, so the
    workers must see the scan and the folder under the same paths. If a worker dies, Dask gives its task to another.

    Args:
        client: Default: the current one.
        slices_per_task: Default: a slab of a cone or of coupled slices, else a sixteenth of the slices, and at most 16.
        resume: Finish a job that was cut short. It must have the same `slices_per_task`.
        force: Replace the slices that the folder holds.
        strict: Raise `DoubtfulResultError` once the slices are written, if tomogrid doubts them.
        options: See `Options`. `threads` is per task, and 1 by default, as Dask assumes. An integer `dtype` gets one
            `range` for the whole volume. Unless that is given, the scan is solved twice.
    """
    started, given = time.perf_counter(), {"threads": 1, **checked(options)}
    if not is_path(scan):
        raise TypeError("the workers read their own rows, so the scan must be a path; save the array first")
    _check_folder(folder)
    # A report always holds a cone's `slices`, so they are judged once it is known what they come to.
    stored = {name: value for name, value in stored_options(given).items() if name != "slices"}
    stored["lambda_"] = stored.pop("lambda", None)
    asked = stored | {name: value for name, value in given.items() if value is not None}
    _check_cone(asked)
    if asked.get("init") is not None:
        raise ValueError("a job with init cannot be split by rows; use tomogrid.reconstruct_to_file")
    # The workers may run in another folder.
    scan, folder = os.path.abspath(scan), os.path.abspath(folder)
    fields = {name: [*map(os.path.abspath, paths_in(given.get(name)))] for name in ("flat", "dark")}
    given |= {name: paths for name, paths in fields.items() if paths}
    for name in ("scratch", "settings", "align"):
        if is_path(given.get(name)) and (name != "align" or os.path.isfile(given[name])):
            given[name] = os.path.abspath(given[name])
    angles = os.path.abspath(angles) if is_path(angles) and os.path.exists(angles) else angles
    client = client or get_client()

    read = (scan, *fields["flat"], *fields["dark"], *paths_in(given.get("settings")))
    inputs = {pathlib.Path(path).resolve() for path in read}
    if inputs & {path.resolve() for path in (pathlib.Path(folder), *_native.earlier_results(folder))}:
        raise ValueError(f"{folder} holds an input, which would be overwritten; choose another folder")
    if _native.earlier_results(folder) and not (resume or force):
        raise ValueError(
            f"{folder} already holds results; finish them with resume=True, or replace them with force=True"
        )
    pathlib.Path(folder).mkdir(exist_ok=True)
    earlier = _earlier_job(folder) if resume and not force else {}
    is_open = {name: str(asked.get(name)) in ("None", "auto") for name in (*_CHOSEN_BY_0_1_0, "couple_slices", "range")}
    # The blocks follow the coupling, so it must stay as it was, whatever memory the cluster has now.
    if is_open["couple_slices"] and "couple-slices" in earlier:
        given["couple_slices"] = earlier["couple-slices"]
    choosing = client.submit(_choose, scan, angles, given, _room_per_task(client), pure=False)
    choices, slabs, cone_slices, warned = choosing.result()
    is_cone, height = choices["geometry"] == "cone", int(asked.get("bin") or 1)
    _check_cone(asked | choices, cone_slices == (slabs[-1][1] - slabs[0][0]) // height)
    if earlier and "preparation" not in earlier:
        choices = {name: earlier.get(name.rstrip("_")) for name in _CHOSEN_BY_0_1_0 if is_open[name]}
    # A task solves the whole of every slab that it touches.
    by_slab = (is_cone or choices.get("couple_slices") == "on") and not slices_per_task
    blocks = slabs if by_slab else _split(slabs, height, slices_per_task)
    job = {"scan": scan, "angles": angles}
    if is_open["range"] and flag_text("dtype", asked.get("dtype", "f32")) != "f32":
        if asked.get("rows") is not None:
            raise ValueError(f"jobs on other rows may share {folder}, and all need one range; give range=(low, high)")
        choices["range"] = earlier.get("range") or _whole_range(client, blocks, **job, options=given | choices)
    if force and asked.get("rows") is None:
        for old in _native.earlier_results(folder):
            old.unlink()
    # A task that runs again after its worker died carries on, or with `force` starts again.
    chosen = {**given, **choices, "resume": not force, "force": force}
    reports: list[Report] = _on_each(client, _solve, blocks, folder=folder, **job, options=chosen)

    whole = {**reports[0], "runs": [run for report in reports for run in report["runs"]]}
    whole["warnings"] = list(dict.fromkeys(warned + [text for report in reports for text in report["warnings"]]))
    # The tasks repeat the warnings of the choice, except its doubts of what they are given, such as the axis.
    unsure = [text for text in warned if not any(text in report["warnings"] for report in reports)]
    whole["doubts"] = list(dict.fromkeys(unsure + [text for report in reports for text in report["doubts"]]))
    whole["masked"] = dict(sum((collections.Counter(report["masked"]) for report in reports), collections.Counter()))
    whole["settings"]["rows"] = f"{blocks[0][0]}:{blocks[-1][1]}"
    for text in whole["warnings"]:
        _messages.warn(text)
    return _messages.refuse_doubts(strict, {**whole, "seconds": time.perf_counter() - started})
