"""The keyword options, and their translation into flags."""

import difflib
import json
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Path, is_path, real_array

Switch = Literal["auto", "off"] | bool
Automatic = float | Literal["auto"] | None
Angles = ArrayLike | Path | None
Field = ArrayLike | Path | Sequence[Path] | None
Rows = tuple[int, int] | range | slice | str | None
Crop = tuple[Rows, Rows] | str | None
Settings = tuple[str | None, Path | None, list[tuple[str, str]], list[float] | None, list[str]]

_DTYPES = {"float32": "f32", "uint16": "u16", "uint8": "u8"}


class ProjectorOptions(TypedDict, total=False):
    """The keyword options that define A, and where it runs. `tomogrid project --help` explains each."""

    endpoint: bool
    angle_unit: Literal["deg", "rad"] | None
    center: float | Literal["auto", "middle"] | None
    geometry: Literal["auto", "parallel", "fan", "cone"]
    source_to_axis: float | None
    source_to_detector: float | None
    center_row: float | None
    helix: float | ArrayLike | None
    laminography: float | None
    vectors: ArrayLike | Path | None
    pitch: float | None
    voxel_size: float | None
    order: Literal["projections", "sinograms"]
    projector: Literal["auto", "joseph", "fourier"]
    backend: Literal["auto", "cpu", "gpu"]
    device: int | str | None
    device_memory: int | str | None
    threads: int | None


class Options(ProjectorOptions, total=False):
    """The keyword options. `tomogrid reconstruct --help` explains each, and gives its default.

    `lambda` is a keyword of Python, so it is `lambda_` here. `None` keeps the default, or the value in `settings`,
    except that it removes the bound `min` or `max`.
    """

    preset: Literal["paper-huber", "paper-kl"] | None
    settings: Path | None
    unit: str | None
    input_kind: Literal["auto", "counts", "transmission", "attenuation", "linear"]
    flat: Field
    dark: Field
    dataset: str | None
    axis: Literal["auto", "vertical", "horizontal"]
    align: Literal["stored", "off", "auto"] | bool | ArrayLike | Path | None
    rows: Rows
    columns: Rows
    view_range: Rows
    view_step: int
    split: int | None
    bin: int
    air: Automatic
    rings: Switch
    weights: Switch
    padding: Switch
    tilt: float | Switch
    slant: tuple[float, float] | Literal["auto", "off"]
    beam_hardening: float | Switch
    metal: Switch
    phase: float | None
    energy: float | None
    distance: float | None
    size: int | None
    thickness: int | None
    slices: int | None
    data_term: Literal["l2", "kl", "poisson"]
    regularizer: Literal["auto", "learned", "isotropic", "anisotropic", "none"]
    couple_slices: Literal["auto", "on", "off"] | bool
    lambda_: Automatic
    sharpness: float
    rho: Automatic
    min: Automatic
    max: float | None
    solver: Literal["auto", "steps", "multilevel", "algebraic", "gd", "lbfgs", "fbp"]
    guard: Literal["auto", "on", "off"] | bool
    filter: Literal["ramp", "shepp-logan", "cosine", "hann"]
    iterations: int
    tolerance: float
    time_limit: float | None
    levels: int | None
    kappa: float | None
    epsilon: float
    coarse_model: Literal["scaled", "paper"]
    init: ArrayLike | Path | None
    mask: bool
    crop: Crop
    dtype: Literal["f32", "u16", "u8"] | type[np.float32 | np.uint16 | np.uint8] | np.dtype[Any]
    range: tuple[float, float] | str | None
    memory_limit: int | str | None
    scratch: Path | None


def checked(options: Mapping[str, Any], allowed: Collection[str] = Options.__annotations__) -> dict[str, Any]:
    """The options under their names in `Options`."""
    named = {"lambda_" if name == "lambda" else name: value for name, value in options.items()}
    for name in named.keys() - set(allowed):
        similar = difflib.get_close_matches(name, allowed, 1)
        remedy = f"did you mean `{similar[0]}`?" if similar else f"it takes {', '.join(allowed)}"
        raise TypeError(f"this function has no option `{name}`; {remedy}")
    return named


def paths_in(value: object) -> list[Path]:
    """Empty unless it is a path, or a list of them."""
    values = value if isinstance(value, list | tuple) else [value]
    return [each for each in values if is_path(each)] if all(map(is_path, values)) else []


def _span(value: object) -> str | None:
    """`A:B` for a pair, or for a range or a slice with an end and no step."""
    if isinstance(value, range | slice) and value.step in (None, 1) and value.stop is not None:
        return f"{value.start or 0}:{value.stop}"
    pair = _pair(value)
    return f"{pair[0]}:{pair[1]}" if pair else None


def _pair(value: object) -> list[Any]:
    """Empty unless it has two items."""
    items = value.tolist() if isinstance(value, np.ndarray) else value
    return list(items) if isinstance(items, tuple | list) and len(items) == 2 else []


def _table(name: str, value: object) -> str:
    """Twelve numbers or one height for each view."""
    table = real_array(name, np.asarray(value), np.float64)
    each, wanted = ((12,), "twelve numbers") if name == "vectors" else ((), "one height")
    if not table.ndim or table.shape[1:] != each:
        raise ValueError(f"{name} has the shape {table.shape}; give {wanted} for each view")
    if not np.isfinite(table).all():
        raise ValueError(
            f"{name}: view {np.argwhere(~np.isfinite(table))[0, 0]} has NaN or an infinite number; correct it"
        )
    return json.dumps(table.tolist())


def flag_text(name: str, value: object) -> str:
    if name == "dtype":
        is_type = isinstance(value, np.dtype) or (isinstance(value, type) and issubclass(value, np.generic))
        text = np.dtype(cast(Any, value)).name if is_type else str(value)
        return _DTYPES.get(text, text)
    if is_path(value) or (name in ("flat", "dark") and paths_in(value)):
        return os.pathsep.join(map(os.fsdecode, paths_in(value)))
    if name == "vectors" or (name == "helix" and np.ndim(cast(Any, value))):
        return _table(name, value)
    if name == "align":
        if isinstance(value, bool | np.bool_):
            return "auto" if value else "off"
        shifts = real_array("align", np.asarray(value), np.float64)
        if shifts.ndim != 2 or shifts.shape[1] != 2 or not np.isfinite(shifts).all():
            raise ValueError(f"align has the shape {shifts.shape}; give finite columns and rows for each view")
        return json.dumps(shifts.tolist())
    if isinstance(value, bool | np.bool_):
        words = ("off", "auto") if Options.__annotations__[name] in (Switch, float | Switch) else ("false", "true")
        return (("off", "on") if name in ("couple_slices", "guard") else words)[bool(value)]
    if name == "slant" and (ends := _pair(value)):
        return "{}:{}".format(*real_array("slant", ends, np.float64).tolist())
    if name in ("rows", "columns", "view_range"):
        if span := _span(value):
            return span
        raise ValueError(f"{name}={value!r}: give the first and one past the last, as in {name}=(10, 20)")
    if name == "crop":
        if len(spans := [span for span in map(_span, _pair(value)) if span]) == 2:
            return ",".join(spans)
        raise ValueError(f"crop={value!r}: give the rows and the columns to keep, as in crop=((8, 56), (0, 64))")
    if name == "range":
        if ends := _pair(value):
            return "{}:{}".format(*real_array("range", ends, np.float64).tolist())
        raise ValueError(f"range={value!r}: give the values of 0 and of the largest integer, as in range=(0, 0.02)")
    return "none" if value is None else str(value)


def settings(angles: Angles, options: Mapping[str, Any], stated: Sequence[str] = ()) -> Settings:
    """What the native half takes. A string or a path is read as `--angles` reads it. `stated` names a scan's own."""
    named, listed = checked(options), None
    preset, file = named.pop("preset", None), named.pop("settings", None)
    if file is not None:
        if not is_path(file):
            raise TypeError("settings must be the path of a report or a result; save a report with json.dump first")
        if preset is not None:
            raise ValueError("settings and preset each give all the options; leave one out")
    if is_path(angles):
        named["angles"] = angles
    elif angles is not None:
        values = real_array("angles", angles, np.float64)
        if values.ndim != 1 or not values.size:
            raise ValueError(f"angles has the shape {values.shape}; give one angle per view, in radians")
        listed, named["angle_unit"] = values.tolist(), named.get("angle_unit") or "rad"
        # A stored endpoint belongs to the range that the list replaces.
        named["endpoint"] = named.get("endpoint") or False
    given = {name: value for name, value in named.items() if value is not None or name in ("min", "max")}
    return (
        preset,
        file,
        [(name.rstrip("_"), flag_text(name, value)) for name, value in given.items()],
        listed,
        list(stated),
    )
