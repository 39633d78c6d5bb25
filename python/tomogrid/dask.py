"""Splits a scan by rows over a `dask.distributed` cluster. It needs `pip install 'tomogrid[dask]'`."""

from __future__ import annotations

import collections
import contextlib
import json
import os
import pathlib
import time
import warnings
from typing import TYPE_CHECKING, Any

from . import _messages, _native
from ._arrays import Path, count, is_path
from ._options import Angles, Options, checked, paths_in
from ._reconstruction import Report, reconstruct_to_file
from ._scan import prepare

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

Blocks = list[tuple[int, int]]


def _choose(
    scan: str, angles: Angles, options: dict[str, Any], room: int | None
) -> tuple[dict[str, Any], Blocks, list[str]]:
    """`room` decides whether slices are coupled, unless a limit is given. It refuses no job."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", _messages.ScanWarning)
        if room is not None and options.get("memory_limit") is None:
            needs = json.loads(_native.info(*prepare(scan, angles, options)))
            if needs["memory_to_couple"] and needs["memory_to_couple"] - needs["memory_needed"] > room:
                options = {**options, "memory_limit": (needs["memory_to_couple"] + needs["memory_needed"]) // 2}
            caught.clear()
        choices, slabs = json.loads(_native.choose(*prepare(scan, angles, options)))
    warned = [str(item.message) for item in caught if item.category is _messages.ScanWarning]
    return choices, [(first, end) for first, end in slabs], warned


def _solve(rows: tuple[int, int], folder: str, scan: str, angles: Angles, options: dict[str, Any]) -> Report:
    return reconstruct_to_file(scan, folder, angles, **{**options, "rows": rows})


def _split(slabs: Blocks, height: int, slices_per_task: int | None) -> Blocks:
    """The detector rows of each task, if a slice has `height` of them."""
    first, end = slabs[0][0], slabs[-1][1]
    usual = min(max((end - first) // height // _FEWEST_TASKS, 1), _MOST_SLICES_PER_TASK)
    step = height * count("slices_per_task", slices_per_task or usual)
    return [(start, min(start + step, end)) for start in range(first, end, step)]


def _check_cone(options: dict[str, Any]) -> None:
    """Only some cones have a slice for each detector row, and slabs that do not depend on the rows asked for."""
    is_whole = options.get("solver") not in (None, "auto", "fbp") or options.get("data_term") not in (None, "l2")
    is_whole |= any(options.get(name) is not None for name in ("slices", "voxel_size", "preset"))
    if options.get("geometry") == "cone" and is_whole:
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
        options: See `Options`. `threads` is per task, and 1 by default, as Dask assumes.
    """
    started, given = time.perf_counter(), {"threads": 1, **checked(options)}
    if not is_path(scan):
        raise TypeError("the workers read their own rows, so the scan must be a path; save the array first")
    if not is_path(folder) or pathlib.Path(folder).suffix.lower() in (".tif", ".tiff", ".npy", ".png"):
        raise ValueError("the workers write one TIFF per slice, so the second argument must name a folder")
    _check_cone(given)
    if given.get("init") is not None:
        raise ValueError("a job with init cannot be split by rows; use tomogrid.reconstruct_to_file")
    # The workers may run in another folder.
    scan, folder = os.path.abspath(scan), os.path.abspath(folder)
    fields = {name: [*map(os.path.abspath, paths_in(given.get(name)))] for name in ("flat", "dark")}
    given |= {name: paths for name, paths in fields.items() if paths}
    for name in ("scratch", "align"):
        if is_path(given.get(name)) and (name == "scratch" or os.path.isfile(given[name])):
            given[name] = os.path.abspath(given[name])
    angles = os.path.abspath(angles) if is_path(angles) and os.path.exists(angles) else angles
    client = client or get_client()

    inputs = {pathlib.Path(path).resolve() for path in (scan, *fields["flat"], *fields["dark"])}
    if inputs & {path.resolve() for path in (pathlib.Path(folder), *_native.earlier_results(folder))}:
        raise ValueError(f"{folder} holds an input, which would be overwritten; choose another folder")
    if _native.earlier_results(folder) and not (resume or force):
        raise ValueError(
            f"{folder} already holds results; finish them with resume=True, or replace them with force=True"
        )
    pathlib.Path(folder).mkdir(exist_ok=True)
    earlier = _earlier_job(folder) if resume and not force else {}
    is_open = {name: given.get(name) in (None, "auto") for name in (*_CHOSEN_BY_0_1_0, "couple_slices")}
    # The blocks follow the coupling, so it must stay as it was, whatever memory the cluster has now.
    if is_open["couple_slices"] and "couple-slices" in earlier:
        given["couple_slices"] = earlier["couple-slices"]
    choices, slabs, warned = client.submit(_choose, scan, angles, given, _room_per_task(client), pure=False).result()
    is_cone = choices["geometry"] == "cone"
    _check_cone({**given, **choices})
    if earlier and "preparation" not in earlier:
        choices = {name: earlier.get(name.rstrip("_")) for name in _CHOSEN_BY_0_1_0 if is_open[name]}
    # A task solves the whole of every slab that it touches.
    by_slab = (is_cone or choices.get("couple_slices") == "on") and not slices_per_task
    blocks = slabs if by_slab else _split(slabs, int(given.get("bin") or 1), slices_per_task)
    if force and given.get("rows") is None:
        for old in _native.earlier_results(folder):
            old.unlink()
    # A task that runs again after its worker died carries on, or with `force` starts again.
    chosen = {**given, **choices, "resume": not force, "force": force}
    tasks = client.map(_solve, blocks, folder=folder, scan=scan, angles=angles, options=chosen, pure=False)
    try:
        reports: list[Report] = client.gather(tasks)
    finally:
        client.cancel(tasks)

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
