"""The projector A, its transpose, and test objects."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _native
from ._arrays import Image, count, optional_count
from ._options import Angles, ProjectorOptions, checked, settings
from ._picture import with_picture
from ._projector import Projector

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator
    from typing_extensions import Unpack


def phantom(kind: Literal["shepp-logan", "bone"], size: int, slices: int | None = None, seed: int = 0) -> Image:
    """A test object with values in [0, 1]. With `slices` it is a volume."""
    values = _native.phantom(kind, count("size", size), optional_count("slices", slices), count("seed", seed))
    return with_picture(values)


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
    operator = Projector(values.shape, angles, views=views, bins=bins, detector_rows=detector_rows, **options)._native
    data = operator.forward(values) if photons is None else operator.measure(values, photons, count("seed", seed))
    return with_picture(data)


def backproject(
    data: ArrayLike,
    angles: Angles = None,
    *,
    size: int | None = None,
    thickness: int | None = None,
    slices: int | None = None,
    **options: Unpack[ProjectorOptions],
) -> Image:
    """Applies the exact transpose of `project`, unfiltered.

    The image is `size` wide, or as wide as the detector, and a slab is `thickness` deep. A cone's volume has `slices`,
    or one for each detector row.
    """
    values = _arrays.image("data", data)
    given = {
        **checked(options, ProjectorOptions.__annotations__),
        "size": size,
        "thickness": thickness,
        "slices": slices,
    }
    return with_picture(_native.Projector.for_data(list(values.shape), settings(angles, given)).back(values))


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

    operator = Projector(shape, angles, views=views, bins=bins, detector_rows=detector_rows, **options)

    def flattened(apply: Callable[[Image], Image], shape: Sequence[int]) -> Callable[[NDArray[Any]], Image]:
        return lambda vector: apply(_arrays.real_array("the vector", vector, np.float32).reshape(shape)).ravel()

    return LinearOperator(
        (math.prod(operator.data_shape), math.prod(shape)),
        matvec=flattened(operator.forward, shape),
        rmatvec=flattened(operator.back, operator.data_shape),
        dtype=np.float32,
    )
