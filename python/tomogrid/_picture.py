"""Arrays that show as a picture in a notebook."""

from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Image, real_array

_GAP = 4


def _three_cuts(volume: NDArray[Any]) -> Image:
    """Laid out as in a `.png` result. They are cut here, since the native half would copy the whole volume."""
    slices, rows, columns = volume.shape
    picture = np.full((max(slices, rows), 2 * (columns + _GAP) + rows), np.nan, np.float32)
    picture[:rows, :columns] = volume[slices // 2]
    picture[:slices, columns + _GAP : 2 * columns + _GAP] = volume[:, rows // 2]
    picture[:slices, -rows:] = volume[:, :, columns // 2]
    return picture


class _Picture(np.ndarray[Any, np.dtype[np.float32]]):
    """In all else it must pass for a plain array: what is computed from it, printed or pickled is that of one."""

    def _repr_png_(self) -> bytes | None:
        values: NDArray[Any] = np.asarray(self)
        if values.ndim not in (2, 3) or not values.size or values.dtype.kind not in "biuf":
            return None
        if values.ndim == 3:
            values = values[0] if len(values) == 1 else _three_cuts(values)
        return _native.to_png(real_array("the picture", values, np.float32))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array if array.ndim else array[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: SupportsIndex, /) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)


def with_picture(values: Image) -> Image:
    return values.view(_Picture)
