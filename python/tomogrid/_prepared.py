"""A scan's corrected data and its projector, for solvers and priors of one's own."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _arrays, _native
from ._arrays import Image
from ._options import Angles, Options, checked
from ._picture import with_picture
from ._projector import Projector
from ._scan import Data, native_arguments

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _Calibrated(Projector):
    """A copy in another process calibrates the scan again."""

    def __init__(self, arguments: Any, native: _native.Projector) -> None:
        self._adopt(arguments, native)

    def __setstate__(self, arguments: Any) -> None:
        self._adopt(arguments, _native.prepare(*arguments)["projector"])


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """What `prepare` returns. The arrays include any padding, and the views in use lie in the order of their frames."""

    data: Image
    """The corrected line integrals, `[view, bin]` or `[view, detector row, bin]`."""
    weights: Image
    """The weight of each ray. Zero masks it."""
    noise: float
    """The standard deviation of a ray of weight 1."""
    projector: Projector
    """A with the calibrated geometry, for images in the result's units."""
    start: Image
    """FBP's image of the projector's shape, or zeros on a trajectory that has no FBP."""
    bounds: tuple[float | None, float | None]
    """The least and the greatest value of a voxel."""
    report: dict[str, Any]
    """What was found and chosen."""
    _cutter: _native.Cutter = field(repr=False)

    def result(self, image: ArrayLike) -> Image:
        """An image of the projector's shape as `reconstruct` would return it: unpadded, masked and cropped."""
        return with_picture(self._cutter.apply(_arrays.image("image", image)))


def prepare(data: Data, angles: Angles = None, **options: Unpack[Options]) -> Prepared:
    """Calibrates and corrects a scan as `reconstruct` does, and stops before solving it.

    It must fit in memory, so give `rows` for a large one. Metal stays in the data unless you give `metal="auto"`.
    """
    given = checked(options)
    arguments = native_arguments(data, angles, given | {"metal": given.get("metal") or "off"})
    made = _native.prepare(*arguments)
    made["projector"], made["report"] = _Calibrated(arguments, made["projector"]), json.loads(made["report"])
    return Prepared(_cutter=made.pop("cutter"), **made)
