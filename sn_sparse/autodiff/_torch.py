"""An oracle from a PyTorch function."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from .._kernels.jit import Array
from ._oracle import AutodiffOracle


class TorchOracle(AutodiffOracle):
    def __init__(self, fun: Callable[[Any], Any], params: Any) -> None:
        leaves: list[torch.Tensor] = []

        def numbered(leaf: Any) -> int:
            if not isinstance(leaf, torch.Tensor | np.ndarray | np.generic | float):
                raise TypeError(
                    "params must be a tensor, or dictionaries, lists and tuples of tensors, but "
                    f"holds a {type(leaf).__name__}"
                )
            # Through NumPy, a Python float keeps its digits.
            tensor = leaf if isinstance(leaf, torch.Tensor) else torch.from_numpy(np.array(leaf))
            leaves.append(tensor.detach())
            return len(leaves) - 1

        self._fun, self._nest = fun, _mapped(numbered, params)
        self._forms = [(leaf.shape, leaf.dtype, leaf.device) for leaf in leaves]
        self._sizes = [leaf.numel() for leaf in leaves]
        super().__init__([_type_name(leaf) for leaf in leaves], self._sizes)
        self.x0 = np.concatenate([leaf.cpu().numpy().ravel() for leaf in leaves], dtype=np.float64)
        self._at(self.x0)  # shows the precision of the result, and any mistake, at once

    def _nested(self, x: Any) -> Any:
        pieces = torch.as_tensor(x).split(self._sizes)

        def shaped(number: int) -> torch.Tensor:
            shape, dtype, device = self._forms[number]
            return pieces[number].reshape(shape).to(device, dtype, copy=True)

        return _mapped(shaped, self._nest)

    def _differentiated(self, x: Array, *, again: bool) -> tuple[Any, Any, Any]:
        """x as a tensor, the value and the gradient, even where the caller has turned them off."""
        with torch.inference_mode(False), torch.enable_grad():
            point = torch.from_numpy(x).requires_grad_()
            value = self._fun(self._nested(point))
            shape = value.shape if isinstance(value, torch.Tensor) else None
            self._check_result(shape, _type_name(value), type(value).__name__)
            gradient = _pulled_back(value.reshape(()), point, create_graph=again)
        if gradient is None:
            raise ValueError(
                "fun's result does not depend on its argument. Compute it from that, with "
                "torch operations; for a module, use torch.func.functional_call"
            )
        return point, value, gradient

    def _value_and_gradient(self, x: Array) -> tuple[Array, Array]:
        _, value, gradient = self._differentiated(x, again=False)
        return value.detach().cpu().numpy().reshape(()), gradient.numpy()

    def _linearized(self, x: Array) -> Callable[[Array], Array]:
        point, _, gradient = self._differentiated(x, again=True)

        def product(v: Array) -> Array:
            along = torch.from_numpy(v)
            image = _pulled_back(gradient, point, grad_outputs=along, retain_graph=True)
            return np.zeros_like(v) if image is None else image.numpy()

        return product


def _pulled_back(output: Any, point: Any, **options: Any) -> Any:
    """None if the output does not depend on the point."""
    if not output.requires_grad:
        return None
    return torch.autograd.grad(output, point, allow_unused=True, **options)[0]


def _mapped(function: Callable[[Any], Any], nest: Any) -> Any:
    if isinstance(nest, Mapping | torch.nn.ParameterDict):
        return {key: _mapped(function, item) for key, item in nest.items()}
    if isinstance(nest, list | tuple):
        items = [_mapped(function, item) for item in nest]
        return getattr(nest, "_make", type(nest))(items)  # a named tuple has `_make`
    return None if nest is None else function(nest)


def _type_name(tensor: Any) -> str:
    return str(getattr(tensor, "dtype", None)).removeprefix("torch.")
