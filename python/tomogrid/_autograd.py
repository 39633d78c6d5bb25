"""Linear maps on PyTorch's tensors. Import this only once a caller has passed a tensor."""

from collections.abc import Callable
from typing import Any

import torch

from ._arrays import Image

Map = Callable[[Image], Image]


class Linear(torch.autograd.Function):  # type: ignore[misc]
    """The gradient of a linear map is its transpose. That is a `Linear` too, so it can be differentiated again."""

    @staticmethod
    def forward(context: Any, tensor: torch.Tensor, apply: Map, transpose: Map) -> torch.Tensor:
        if tensor.is_complex():
            raise TypeError(f"the tensor has the dtype {tensor.dtype}; give real numbers")
        context.maps = transpose, apply
        result = torch.from_numpy(apply(tensor.detach().to("cpu", torch.float32).numpy()))
        return result.to(tensor.device, tensor.dtype if tensor.is_floating_point() else torch.float32)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return Linear.apply(gradient, *context.maps), None, None
