"""Turns what callers pass into the arrays that the native half takes."""

import operator
import os
import sys
from typing import Any, TypeGuard, TypeVar

import numpy as np
from numpy.typing import NDArray

Path = str | os.PathLike[str]
Image = NDArray[np.float32]
Float = TypeVar("Float", np.float32, np.float64)


def is_path(value: object) -> TypeGuard[Path]:
    return isinstance(value, str | os.PathLike)


def is_url(path: Path) -> bool:
    return "://" in os.fsdecode(path)


def is_tensor(value: object) -> bool:
    """Whoever holds a tensor has imported PyTorch already."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def real_array(name: str, given: Any, dtype: type[Float]) -> NDArray[Float]:
    """Aligned and in C order. Masked values become NaN."""
    if is_tensor(given) and given.requires_grad:
        raise TypeError(f"{name} needs a gradient, which only tomogrid.Projector passes on; use that, or detach it")
    values = np.asanyarray(given)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"{name} has the dtype {values.dtype}; give real numbers")
    return np.require(np.ma.filled(values.astype(dtype, copy=False), np.nan), dtype, ["C", "A", "E"])


def image(name: str, given: Any) -> Image:
    values = real_array(name, given, np.float32)
    if values.ndim not in (2, 3) or not values.size:
        raise ValueError(f"{name} has the shape {values.shape}; give two or three axes, none empty")
    return values


def count(name: str, given: int) -> int:
    if not hasattr(given, "__index__") or not 0 <= operator.index(given) < 2**63:
        raise ValueError(f"{name}={given!r}: give a whole number, 0 or more")
    return operator.index(given)


def optional_count(name: str, given: int | None) -> int | None:
    return None if given is None else count(name, given)
