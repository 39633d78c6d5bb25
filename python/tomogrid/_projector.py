"""A projector that is set up once and applied often, to arrays or to PyTorch's tensors."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Image, count, is_tensor, optional_count, real_array
from ._options import Angles, ProjectorOptions, checked, settings

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Differentiable(Protocol):
    """Stands for `torch.Tensor`, which may not be installed."""

    requires_grad: bool


Tensor = TypeVar("Tensor", bound=_Differentiable)
Shape = tuple[int, ...]


def _to_each(apply: Callable[[Image], Image], name: str, takes: Shape, gives: Shape, given: ArrayLike) -> Image:
    values = real_array(name, given, np.float32)
    if values.shape[-len(takes) :] != takes:
        raise ValueError(f"{name} has the shape {values.shape}; this projector takes {takes}, after any batch axes")
    batch = values.shape[: -len(takes)]
    if not batch:
        return apply(values)
    results = np.empty(batch + gives, np.float32)
    for index in np.ndindex(batch):
        results[index] = apply(values[index])
    return results


def _applied(apply: Callable[[Any], Image], transpose: Callable[[Any], Image], given: object) -> Any:
    if not is_tensor(given):
        return apply(given)
    from ._autograd import Linear

    return Linear.apply(given, apply, transpose)


class Projector:
    """A and its exact transpose for images of `shape`. The arguments are those of `project`.

    Both take an array or a PyTorch tensor, with any batch axes in front, and compute in `float32`. A tensor's result is
    a tensor on its device, through which autograd passes.
    """

    image_shape: Shape
    data_shape: Shape

    def __init__(
        self,
        shape: Sequence[int],
        angles: Angles = None,
        *,
        views: int | None = None,
        bins: int | None = None,
        detector_rows: int | None = None,
        **options: Unpack[ProjectorOptions],
    ) -> None:
        detector = {"views": views, "bins": bins, "detector_rows": detector_rows}
        sizes = [optional_count(name, size) for name, size in detector.items()]
        given = settings(angles, checked(options, ProjectorOptions.__annotations__))
        self.__setstate__(([count("shape", axis) for axis in shape], sizes, given))

    # Networks that hold one are copied and pickled, and the native half cannot be.
    def __getstate__(self) -> Any:
        return self._arguments

    def __setstate__(self, arguments: Any) -> None:
        self._adopt(arguments, _native.Projector.for_image(*arguments))

    def _adopt(self, arguments: Any, native: _native.Projector) -> None:
        self._arguments, self._native = arguments, native
        self.image_shape, self.data_shape = tuple(native.image_shape), tuple(self._native.data_shape)
        self._forward = functools.partial(_to_each, self._native.forward, "image", self.image_shape, self.data_shape)
        self._back = functools.partial(_to_each, self._native.back, "data", self.data_shape, self.image_shape)

    @overload
    def forward(self, image: Tensor) -> Tensor: ...
    @overload
    def forward(self, image: ArrayLike) -> Image: ...
    def forward(self, image: object) -> Any:
        """Applies A."""
        return _applied(self._forward, self._back, image)

    @overload
    def back(self, data: Tensor) -> Tensor: ...
    @overload
    def back(self, data: ArrayLike) -> Image: ...
    def back(self, data: object) -> Any:
        """Applies the transpose of A, unfiltered."""
        return _applied(self._back, self._forward, data)
