"""Scans, on disk or in memory."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Image, Path, image, is_path, is_url
from ._options import Angles, Rows, Settings, paths_in, settings
from ._stored import stored_options

Source = tuple[Image | str, Image | None, Image | None]


@dataclass(eq=False)
class Scan:
    """What a scan holds, uncorrected. `reconstruct` takes it in place of the data."""

    data: Image
    """`[view, bin]` or `[view, detector row, bin]`."""
    angles: NDArray[np.float64] | None = None
    """In radians."""
    _: KW_ONLY
    flat: Image | None = None
    dark: Image | None = None
    pitch: float | None = None
    """The distance between detector pixels, in `unit`."""
    unit: str | None = None
    geometry: Literal["parallel", "fan", "cone"] = "parallel"
    source_to_axis: float | None = None
    source_to_detector: float | None = None
    center_row: float | None = None
    align: ArrayLike | None = None
    """The columns and the rows by which each view is still to be moved."""
    helix: float | ArrayLike | None = None
    """The rise in one turn, or the height of each view."""
    laminography: float | None = None
    vectors: ArrayLike | None = None
    """Twelve numbers for each view. They overrule the angles and the lengths."""


Data = ArrayLike | Path | Scan


def native_arguments(
    data: Data, angles: Angles, options: Mapping[str, Any], stated: Sequence[str] = ()
) -> tuple[Source, Settings]:
    """The scan and its settings, as the native half takes them."""
    if isinstance(data, Scan):
        # What a user chose wins over what a scan holds, as it does over what its file says.
        stored = stored_options(options)
        own: dict[str, Any] = {"flat": data.flat, "dark": data.dark, "pitch": data.pitch, "unit": data.unit}
        own |= {"align": data.align, "geometry": data.geometry}
        own |= {name: getattr(data, name) for name in ("helix", "laminography", "vectors")}
        if (options.get("geometry") or stored.get("geometry")) in (None, "auto", data.geometry):
            own |= {name: getattr(data, name) for name in ("source_to_axis", "source_to_detector", "center_row")}
        unset = [name for name in own if options.get(name) is None and name not in stored]
        merged = {**options, **{name: own[name] for name in unset}}
        if merged.get("geometry") == "auto":
            merged["geometry"] = data.geometry
        if angles is None and data.angles is not None and "angles" not in stored:
            angles, merged["angle_unit"] = data.angles, "rad"
            unset += ["angles", "angle_unit"]
        return native_arguments(
            data.data, angles, merged, [name for name in unset if name == "angles" or merged[name] is not None]
        )
    flags = dict(options)

    def field(name: str) -> Image | None:
        if flags.get(name) is None or paths_in(flags[name]) or np.ndim(flags[name]) == 0:
            return None
        # "auto" drops a path that stored settings may hold.
        frames, flags[name] = flags[name], "auto"
        return image(name, np.asanyarray(frames)[None] if np.ndim(frames) == 1 else frames)

    if is_path(data) and not is_url(data) and not any(mark in os.path.basename(os.fsdecode(data)) for mark in "*?["):
        os.stat(data)  # Raises the FileNotFoundError that callers expect.
    source = (os.fsdecode(data) if is_path(data) else image("data", data), field("flat"), field("dark"))
    return source, settings(angles, flags, stated)


def read_scan(
    path: Path,
    *,
    rows: Rows = None,
    dataset: str | None = None,
    order: Literal["projections", "sinograms"] = "projections",
) -> Scan:
    """Reads a file or a folder in any format that the command reads, as `float32`.

    `rows=(first, end)` reads only those detector rows. They then count from 0, as does `center_row`.
    `dataset` names an array in an HDF5 file, and `order` is that of the stored axes.
    """
    return Scan(**_native.read_scan(*native_arguments(path, None, {"rows": rows, "dataset": dataset, "order": order})))
