"""Problems of one shape, as the solvers see them."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rsvm_torch.solver.margins import Margins
from rsvm_torch.solver.rows import Rows
from rsvm_torch.support.arrays import Array, row_inner
from rsvm_torch.support.checks import (
    as_float64,
    require,
    require_choice,
    require_count,
    require_finite,
    require_positive,
)

BUDGET_ROUNDING = 1e-13  # relative error allowed in a sum of row losses


class Problem(NamedTuple):
    """``B`` of ``min tr W + lam Σ c_i z_i``, or of ``min tr W`` with ``Σ c_i z_i ≤ budget``."""

    rows: Rows
    margins: Margins
    c: Array  # (B, n) row weights
    blank: Array  # (B, n) 1 where the row is all zeros, so that z_i = 1 whatever the classifier
    budgeted: bool
    parameter: Array  # (B,) the budget if budgeted, else lam

    @property
    def budget(self) -> Array:
        """Zero in the penalty form."""
        return self.parameter * self.budgeted

    def sum(self, values: Array) -> Array:
        """``(B,)``: ``Σ c_i values_i`` over the rows of every rank."""
        return self.rows.total(row_inner(self.c, values))

    def total_weight(self) -> Array:
        """``(B,)``: ``Σ c_i``."""
        return self.rows.total(self.c.sum(1))

    def take(self, positions: Array) -> "Problem":
        """Some of the problems."""
        return Problem(
            self.rows[positions],
            self.margins[positions],
            self.c[positions],
            self.blank[positions],
            self.budgeted,
            self.parameter[positions],
        )


class Guess(NamedTuple):
    """The solutions of similar problems. Their dual point ``m`` helps if the rows are the same."""

    U: Array
    lam: Array
    m: Array | None = None
    gamma: Array | None = None  # from which m can be rebuilt


class Settings(NamedTuple):
    """How far to solve."""

    tol: float
    max_iter: int
    polish: bool = False  # go on past tol, until the point is exact enough to differentiate
    on_step: Callable[[], object] | None = None

    def count_step(self) -> None:
        """Tell whoever shows the progress."""
        if self.on_step is not None:
            self.on_step()


def check_settings(tol: float, max_iter: int, on_infeasible: str) -> None:
    """Check the settings that every entry point shares."""
    require_positive("tol", tol, below=1)
    require_count("max_iter", max_iter)
    require_choice("on_infeasible", on_infeasible, ("raise", "status"))


def check_parameter(lam: ArrayLike | None, kappa: ArrayLike | None) -> Tensor:
    """Return whichever of ``lam`` and ``kappa`` was given, on the CPU."""
    if (lam is None) == (kappa is None):
        raise ValueError(
            "Give exactly one of lam (the penalty form) and kappa (the budget form); "
            f"got {'neither' if lam is None else 'both'}."
        )
    name = "kappa" if lam is None else "lam"
    given = kappa if lam is None else lam
    value = as_float64(name, given, torch.device("cpu"))
    require_finite(name, value)
    if lam is None:
        holds = (value >= 0) & (value <= 1)
        rule = "be between 0 and 1"
        bounded = "logit.sigmoid()"
    else:
        holds = value > 0
        rule = "be positive"
        bounded = "log_lam.exp()"
    if isinstance(given, Tensor) and given.requires_grad:
        rule += f" (to learn it, call the layer with {name}={bounded})"
    require(name, value, holds, rule)
    return value
