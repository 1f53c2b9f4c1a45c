"""What a solve returns."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils._pytree import register_pytree_node

Status: TypeAlias = Literal["optimal", "inaccurate", "max_iter", "infeasible"]


@dataclass(eq=False)  # Lightning cannot move a frozen one to another device
class Solution:
    """A point and the proof of how good it is. Batch axes come first in every field.

    Attributes:
        w: ``(..., p)`` the classifier; with ``n_classes``, ``(..., n_classes, p)``.
        factor: ``(..., p, k)`` with ``V = factor factor'``; a batch pads it with zeros.
        z: ``(..., n)`` each row's relaxed 0-1 loss, in [0, 1].
        gamma: ``(..., n)`` the dual point, which gives ``lower_bound``.
        lam: the penalty, or in the budget form the budget's multiplier.
        objective: the value at ``w`` and ``factor``; ``‖w‖² + tr V`` in the budget form.
        lower_bound: no point does better, in the relaxation or in the exact 0-1 problem.
        gap: ``(objective - lower_bound) / objective``.
        n_iter: the solver's steps.
        status: ``"optimal"`` (``gap <= tol``), ``"inaccurate"``, ``"max_iter"`` or
            ``"infeasible"``. A string, or for a batch a NumPy array of strings.
    """

    w: Tensor
    factor: Tensor
    z: Tensor
    gamma: Tensor
    lam: Tensor
    objective: Tensor
    lower_bound: Tensor
    gap: Tensor
    n_iter: Tensor
    status: Status | NDArray[np.str_]

    def __getstate__(self) -> dict[str, Any]:
        """Plain tensors are stored as arrays, which savers such as skops understand."""
        return {
            name: value.numpy() if _is_plain(value) else value for name, value in vars(self).items()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            stored = name != "status" and not isinstance(value, Tensor)
            vars(self)[name] = torch.from_numpy(np.array(value)) if stored else value


# So that torch finds its tensors, as it does those of a named tuple.
register_pytree_node(
    Solution,
    lambda solution: ([getattr(solution, own.name) for own in fields(solution)], None),
    lambda values, _: Solution(*values),
    serialized_type_name="rsvm_torch.Solution",
)


def with_class_axis(solution: Solution) -> Solution:
    """A joint solution with the fields that its classes share repeated for each of them."""
    K = len(solution.w)
    shared = {
        name: value.expand(K, *value.shape)
        for name, value in vars(solution).items()
        if name not in ("w", "status")
    }
    return replace(solution, status=np.full(K, solution.status), **shared)


def _is_plain(value: object) -> bool:
    """A layer's solution may hold a graph or a low precision, which NumPy cannot."""
    on_cpu = isinstance(value, Tensor) and value.is_cpu and not value.requires_grad
    return on_cpu and getattr(value, "dtype", None) in (torch.float64, torch.int64)
