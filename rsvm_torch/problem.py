"""One problem as the solvers see it, and a checked batch of them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from rsvm_torch.arrays import Array, Group, across
from rsvm_torch.checks import as_float64, require, require_finite

LARGEST_ENTRY = 1e60  # the solver takes fourth powers of scores, which must not overflow
BUDGET_ROUNDING = 1e-13  # relative error allowed in a sum of row losses


class Problem(NamedTuple):
    """``min tr W + lam Σ c_i z_i``; if ``budgeted``, ``min tr W`` with ``Σ c_i z_i ≤ budget``."""

    X: Array  # (n, p)
    y: Array  # (n,)
    c: Array  # (n,) row weights
    blank: Array  # (n,) 1 where the row is all zeros, so that z_i = 1 whatever the classifier
    budgeted: bool
    lam: float
    budget: float
    group: Group


class Settings(NamedTuple):
    """How far to solve."""

    tol: float
    max_iter: int
    polish: bool = False  # go on past tol, until the point is exact enough to differentiate


@dataclass(frozen=True)
class Batch:
    """Checked float64 inputs, detached and not yet broadcast against ``shape``."""

    X: Tensor
    y: Tensor
    c: Tensor
    blank: Tensor
    budgeted: bool
    parameter: Tensor  # kappa if budgeted, else lam
    shape: tuple[int, ...]
    group: Group = None

    def __len__(self) -> int:
        return math.prod(self.shape)

    def problem(self, position: int) -> Problem:
        """The problem at a flat position in the batch."""
        return self._problems[position]

    def parameter_at(self, position: int) -> float:
        """``lam`` or ``kappa`` at a flat position."""
        return self._parameters[position]

    def index(self, position: int) -> tuple[int, ...]:
        """The batch index of a flat position."""
        return tuple(map(int, np.unravel_index(position, self.shape)))

    def label(self, position: int) -> str:
        """How a message names the problem."""
        return f"problem {list(self.index(position))} of the batch" if self.shape else "the problem"

    @cached_property
    def _problems(self) -> list[Problem]:
        fields = [self._each(self.X, 2), *(self._each(t, 1) for t in (self.y, self.c, self.blank))]
        if not self.budgeted:
            forms = [(False, lam, 0.0) for lam in self._parameters]
        else:
            totals = across(self.c.sum(-1), self.group).expand(self.shape).flatten().tolist()
            forms = [(True, 0.0, k * c) for k, c in zip(self._parameters, totals, strict=True)]
        return [
            Problem._make((*rows, *form, self.group))
            for *rows, form in zip(*fields, forms, strict=True)
        ]

    def _each(self, tensor: Tensor, n_axes: int) -> list[Tensor]:
        """A view for each problem, which never copies a tensor that is broadcast."""
        own = tensor.shape[:-n_axes]
        views = tensor.reshape(math.prod(own), *tensor.shape[-n_axes:]).unbind()
        return [
            views[i] for i in np.broadcast_to(np.arange(len(views)).reshape(own), self.shape).flat
        ]

    @cached_property
    def _parameters(self) -> list[float]:
        return self.parameter.expand(self.shape).flatten().tolist()


def check_parameter(lam: Any, kappa: Any, device: torch.device | None = None) -> Tensor:
    """Return whichever of ``lam`` and ``kappa`` was given."""
    if (lam is None) == (kappa is None):
        raise ValueError(
            "Give exactly one of lam (the penalty form) and kappa (the budget form); "
            f"got {'neither' if lam is None else 'both'}."
        )
    name = "kappa" if lam is None else "lam"
    value = as_float64(name, kappa if lam is None else lam, device)
    require_finite(name, value)
    if lam is None:
        require(name, value, (value >= 0) & (value <= 1), "be between 0 and 1")
    else:
        require(name, value, value > 0, "be positive")
    return value


def class_budgets(kappa: Any, shares: Tensor) -> Tensor:
    """The budget of each class against the rest, for classes with these ``shares`` of the weight.

    Ignoring the smaller side costs only its share, so ``kappa`` is scaled to make that cost 0.5, as
    it is for two equal classes. Otherwise a modest budget would give up every class of ten.
    """
    return check_parameter(None, kappa, shares.device) * 2 * torch.minimum(shares, 1 - shares)


def check_batch(
    X: Any, y: Any, lam: Any, kappa: Any, sample_weight: Any, group: Group = None
) -> Batch:
    """Check the arguments of ``solve``. Only a shard may be empty."""
    X = as_float64("X", X)
    if X.ndim < 2:
        raise ValueError(f"X must have shape (..., n, p); got {tuple(X.shape)}.")
    n, p = X.shape[-2:]
    if p == 0 or (n == 0 and group is None):
        raise ValueError(f"X has no {'rows' if p else 'columns'}: its shape is {tuple(X.shape)}.")
    largest = torch.maximum(X.amax(-1), -X.amin(-1))  # makes no temporary the size of X
    if not (largest <= LARGEST_ENTRY).all():
        require_finite("X", X)
        require("X", X, X.abs() <= LARGEST_ENTRY, f"be rescaled to below {LARGEST_ENTRY:g}")

    y = _per_row("y", y, X)
    require("y", y, y.abs() == 1, "hold only the labels -1 and +1")
    c = X.new_ones(n) if sample_weight is None else _per_row("sample_weight", sample_weight, X)
    require("sample_weight", c, c >= 0, "not be negative")
    parameter = check_parameter(lam, kappa, X.device)

    axes = {
        "X": X.shape[:-2],
        "y": y.shape[:-1],
        "sample_weight": c.shape[:-1],
        "kappa" if lam is None else "lam": parameter.shape,
    }
    described = ", ".join(f"{name} {tuple(shape)}" for name, shape in axes.items())
    try:
        shape = np.broadcast_shapes(*axes.values())
    except ValueError:
        raise ValueError(f"The batch axes do not broadcast: {described}.") from None
    if 0 in shape:
        raise ValueError(f"The batch is empty; its axes are {described}.")
    return Batch(X, y, c, (largest == 0).double(), lam is None, parameter, shape, group)


def _per_row(name: str, value: Any, X: Tensor) -> Tensor:
    tensor = as_float64(name, value, X.device)
    if tensor.shape[-1:] != X.shape[-2:-1]:
        raise ValueError(
            f"{name} must have shape (..., {X.shape[-2]}), one entry for each row of X; "
            f"got {tuple(tensor.shape)}."
        )
    require_finite(name, tensor)
    return tensor
