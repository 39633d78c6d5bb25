"""The main job."""

from __future__ import annotations

import itertools
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from . import _native
from ._arrays import Image, Path, image, is_path
from ._messages import refuse_doubts
from ._options import Angles, Options, checked
from ._picture import with_picture
from ._plug_and_play import ITERATIONS, Denoiser, iterate
from ._prepared import prepare
from ._scan import Data, native_arguments

if TYPE_CHECKING:
    from typing_extensions import Unpack

Report = dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """One iteration of one slice, or of a cone's volume. The first five fields are those of the report's history."""

    k: int
    step: str
    objective: float
    work: float
    seconds: float
    rows: tuple[int, int]
    """The first detector row, and one past the last."""
    image: Image


Callback = Callable[[Iterate], object]


def relayed(callback: Callback | None) -> Callable[..., object] | None:
    names = [field.name for field in fields(Iterate)]
    return None if callback is None else lambda *values: callback(Iterate(**dict(zip(names, values, strict=True))))


@contextmanager
def with_init_on_disk(options: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """A job streams its starting image from a file."""
    if options.get("init") is None or is_path(options["init"]):
        yield options
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = os.path.join(folder, "init.npy")
        np.save(path, image("init", options["init"]))
        yield {**options, "init": path}


def with_denoiser(
    data: Data, angles: Angles, denoiser: Denoiser, callback: Callback | None, options: dict[str, Any]
) -> tuple[Image, Report]:
    for name in ("regularizer", "lambda_", "rho", "solver", "data_term", "init", "preset", "guard", "metal"):
        value = options.get(name)
        if value is not None and not (
            isinstance(value, str) and value == {"metal": "off", "data_term": "l2"}.get(name, "auto")
        ):
            raise ValueError(f"a denoiser has a solver of its own, which takes no `{name}`; leave it out")
    scan = prepare(data, angles, **options)
    settings, history, stop = scan.report["settings"], [], "iterations"
    rows = options.get("rows") if isinstance(options.get("rows"), tuple) else None
    rows = rows or (0, scan.data.shape[1] if scan.data.ndim == 3 else 1)
    image, steps = scan.start, iterate(scan, denoiser, options.get("sharpness") or 0, settings["tolerance"])
    for image, line, is_settled in itertools.islice(steps, options.get("iterations") or ITERATIONS):
        history.append(line)
        if callback:
            callback(Iterate(**line, rows=rows, image=scan.result(image)))
        if is_settled:
            stop = "converged"
            break
    runs = [{"rows": list(rows), "stop": stop, "history": history}]
    own = {"denoiser": getattr(denoiser, "__name__", "unnamed"), "lambda": 0.0, "rho": 0.0, "runs": runs}
    return scan.result(image), scan.report | own | {"seconds": scan.report["seconds"] + history[-1]["seconds"]}


@overload
def reconstruct(
    data: Data,
    angles: Angles = None,
    *,
    callback: Callback | None = None,
    denoiser: Denoiser | None = None,
    return_report: Literal[False] = False,
    strict: bool = False,
    **options: Unpack[Options],
) -> Image: ...
@overload
def reconstruct(
    data: Data,
    angles: Angles = None,
    *,
    callback: Callback | None = None,
    denoiser: Denoiser | None = None,
    return_report: Literal[True],
    strict: bool = False,
    **options: Unpack[Options],
) -> tuple[Image, Report]: ...
def reconstruct(
    data: Data,
    angles: Angles = None,
    *,
    callback: Callback | None = None,
    denoiser: Denoiser | None = None,
    return_report: bool = False,
    strict: bool = False,
    **options: Unpack[Options],
) -> Image | tuple[Image, Report]:
    """Reconstructs a scan, and returns a `float32` image `[row, column]` or volume `[slice, row, column]`.

    With `split` it has one more axis in front. In a notebook the result shows as a picture.

    Args:
        data: `[view, bin]` or `[view, detector row, bin]` of any real dtype and layout; a path; or a `Scan`. Rays that
            are NaN or masked get no weight.
        angles: One per view, in radians. Default: the scan's own, else half a turn, or a whole turn for a fan or cone.
        callback: Gets each `Iterate`, on the calling thread. An exception from it stops the job.
        denoiser: `f(image, sigma)` takes the prior's place. It gets the whole image or volume, and the standard
            deviation of the noise to remove, both in the result's units.
        return_report: Also return the report, with every setting used and the history of each slice.
        strict: Raise `DoubtfulResultError`, which holds the image, if tomogrid doubts it.
        options: See `Options`. None is needed; `sharpness` is the one to try first.
    """
    if denoiser is not None:
        result, report = with_denoiser(data, angles, denoiser, callback, checked(options))
    else:
        with with_init_on_disk(options) as given:
            result, text = _native.reconstruct(*native_arguments(data, angles, given), relayed(callback))
        result, report = with_picture(result), json.loads(text)
    trusted = refuse_doubts(strict, report, result)
    return (result, trusted) if return_report else result


def reconstruct_to_file(
    data: Data,
    output: Path,
    angles: Angles = None,
    *,
    callback: Callback | None = None,
    report: Path | None = None,
    frames: Path | None = None,
    residual: Path | None = None,
    resume: bool = False,
    force: bool = False,
    strict: bool = False,
    **options: Unpack[Options],
) -> Report:
    """As `reconstruct`, but streams to a file as the command does, and returns the report.

    The extension picks the format. A string that ends in `/`, or a folder that exists, gets TIFF slices. `report`,
    `frames`, `residual`, `resume`, `force` and `strict` are the command's flags.
    """
    if options.get("init") is not None and not is_path(options["init"]):
        raise TypeError("init must be a file here, so that the job can be resumed; save the array first")
    files = (output, report, frames, residual)
    written = _native.write(*native_arguments(data, angles, options), relayed(callback), files, resume, force)
    return refuse_doubts(strict, json.loads(written))


def scan_info(data: Data, angles: Angles, options: Mapping[str, Any]) -> dict[str, Any]:
    with with_init_on_disk(options) as given:
        return dict(json.loads(_native.info(*native_arguments(data, angles, given))))


def info(data: Data, angles: Angles = None, **options: Unpack[Options]) -> dict[str, Any]:
    """What a scan holds, how it would be read, and the memory needed, as `tomogrid info --json` gives it.

    For the path of a result: what it holds, and the `input` and the `settings` that made it.
    """
    named = checked(options)
    result = _native.result_info(data) if is_path(data) else None
    return dict(json.loads(result)) if result else scan_info(data, angles, named)


def find_center(data: Data, angles: Angles = None, **options: Unpack[Options]) -> float:
    """The bin on which the rotation axis falls. The middle of D bins is (D − 1)/2. Warns when unsure."""
    return float(scan_info(data, angles, {**options, "center": "auto"})["center"])


def devices() -> list[dict[str, Any]]:
    """Every GPU adapter, best first, and then the CPU. `auto` marks the one that is used by default."""
    return list(json.loads(_native.devices()))
