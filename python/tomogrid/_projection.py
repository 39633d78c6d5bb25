"""The projector A, its transpose, and test objects."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Image, count, optional_count
from ._options import Angles, ProjectorOptions, checked, settings

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator
    from typing_extensions import Unpack


def phantom(kind: Literal["shepp-logan", "bone"], size: int, slices: int | None = None, seed: int = 0) -> Image:
    """A test object with values in [0, 1]. With `slices` it is a volume."""
    return _native.phantom(kind, count("size", size), optional_count("slices", slices), count("seed", seed))


def projector(
    shape: Sequence[int], angles: Angles, options: Mapping[str, Any], **detector: int | None
) -> _native.Projector:
    sizes = [optional_count(name, size) for name, size in detector.items()]
    given = settings(angles, checked(options, ProjectorOptions.__annotations__))
    return _native.Projector.for_image([count("shape", axis) for axis in shape], sizes, given)


def project(
    image: ArrayLike,
    angles: Angles = None,
    *,
    views: int | None = None,
    bins: int | None = None,
    detector_rows: int | None = None,
    photons: float | None = None,
    seed: int = 0,
    **options: Unpack[ProjectorOptions],
) -> Image:
    """Applies A to an image or a volume, and returns `[view, bin]` or `[view, detector row, bin]`.

    Give `angles` in radians, or a number of equally spaced `views`. The detector is by default as wide as the image,
    with a row for each slice. `photons` adds the noise of that many per ray.
    """
    values = _arrays.image("image", image)
    operator = projector(values.shape, angles, options, views=views, bins=bins, detector_rows=detector_rows)
    return operator.forward(values) if photons is None else operator.measure(values, photons, count("seed", seed))


def backproject(
    data: ArrayLike,
    angles: Angles = None,
    *,
    size: int | None = None,
    slices: int | None = None,
    **options: Unpack[ProjectorOptions],
) -> Image:
    """Applies the exact transpose of `project`, unfiltered.

    The image is `size` wide, or as wide as the detector. A cone's volume has `slices`, or one for each detector row.
    """
    values = _arrays.image("data", data)
    given = {**checked(options, ProjectorOptions.__annotations__), "size": size, "slices": slices}
    return _native.Projector.for_data(list(values.shape), settings(angles, given)).back(values)


def linear_operator(
    shape: Sequence[int],
    angles: Angles = None,
    *,
    views: int | None = None,
    bins: int | None = None,
    detector_rows: int | None = None,
    **options: Unpack[ProjectorOptions],
) -> LinearOperator:
    """`project` and `backproject` for images of `shape`, as a SciPy `LinearOperator` on flattened arrays.

    It computes in `float32`. It needs SciPy: `pip install 'tomogrid[scipy]'`.
    """
    from scipy.sparse.linalg import LinearOperator

    operator = projector(shape, angles, options, views=views, bins=bins, detector_rows=detector_rows)

    def flattened(apply: Callable[[Image], Image], shape: Sequence[int]) -> Callable[[NDArray[Any]], Image]:
        return lambda vector: apply(_arrays.real_array("the vector", vector, np.float32).reshape(shape)).ravel()

    return LinearOperator(
        (math.prod(operator.data_shape), math.prod(shape)),
        matvec=flattened(operator.forward, shape),
        rmatvec=flattened(operator.back, operator.data_shape),
        dtype=np.float32,
    )
