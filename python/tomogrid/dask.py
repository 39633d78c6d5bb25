"""Splits a scan by rows over a `dask.distributed` cluster. It needs `pip install 'tomogrid[dask]'`."""

from __future__ import annotations

import json
import os
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from . import _messages, _native
from ._arrays import Path, count, is_path, is_url
from ._options import Angles, Options, checked, paths_in
from ._reconstruction import Report
from ._scan import native_arguments

try:
    from distributed import Client, get_client
except ImportError as error:
    raise ImportError("tomogrid.dask needs Dask: pip install 'tomogrid[dask]'") from error

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["reconstruct"]

_SHARE_OF_LIMIT = 0.8


def _from_anywhere(path: Path) -> str:
    """A path that a worker finds from any folder. A URL is one already."""
    return os.fspath(path) if is_url(path) else os.path.abspath(path)


def _step(name: str, job: tuple[str, Angles, dict[str, Any]], *arguments: Any) -> Any:
    """Runs a step of the plan on a worker. Its warnings come back in the plan and the reports."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", _messages.ScanWarning)
        return getattr(_native, name)(*native_arguments(*job), *arguments)


def _on_each(client: Client, tiles: int, task: Callable[[int], str]) -> list[str]:
    futures = client.map(task, range(tiles), pure=False)
    try:
        return list(client.gather(futures))
    finally:
        client.cancel(futures)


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
    started = time.perf_counter()
    given = {"threads": 1, **checked(options)}
    if not is_path(scan) or not is_path(folder):
        raise TypeError("the workers read their own rows and write their own slices, so both need a path")
    if given.get("init") is not None and not is_path(given["init"]):
        raise ValueError("a job with init cannot be split by rows; use tomogrid.reconstruct_to_file")
    # The workers may run in another folder.
    given |= {name: [*map(_from_anywhere, paths)] for name in ("flat", "dark") if (paths := paths_in(given.get(name)))}
    for name in ("scratch", "settings", "align", "init", "vectors"):
        if is_path(given.get(name)) and (name != "align" or os.path.isfile(given[name])):
            given[name] = os.path.abspath(given[name])
    angles = os.path.abspath(angles) if is_path(angles) and os.path.exists(angles) else angles
    job = (_from_anywhere(scan), angles, given)
    path = os.path.join(os.getcwd(), folder)
    client = client or get_client()

    slices = None if slices_per_task is None else count("slices_per_task", slices_per_task)
    planning = client.submit(_step, "make_plan", job, (path, resume, force), slices, _room_per_task(client), pure=False)
    draft, tiles, needs_range = planning.result()
    summaries = []
    if needs_range:
        _messages.note("solving once to find the range of the integers; giving `range` halves the time")
        summaries = _on_each(client, tiles, lambda tile: _step("summarise_tile", job, draft, tile))
    plan = _native.finish_plan(draft, summaries, (path, resume, force))
    # A task that runs again after its worker died carries on, or with `force` starts again.
    reports = _on_each(client, tiles, lambda tile: _step("run_tile", job, plan, tile, (path, not force, force)))

    whole = json.loads(_native.join_reports(plan, reports))
    for text in whole["warnings"]:
        _messages.warn(text)
    return _messages.refuse_doubts(strict, {**whole, "seconds": time.perf_counter() - started})
