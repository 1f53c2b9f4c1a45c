"""A solve on either back end of the layer, and the function that takes gradients back."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import TypeAlias

import numpy as np
from torch import Tensor

from rsvm_torch.errors import SolverError
from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.dispatch import solve_batch
from rsvm_torch.solver.gradients import Gradients, Upstream
from rsvm_torch.solver.limits import check_size
from rsvm_torch.solver.native.waves import solving
from rsvm_torch.solver.outcomes import Outcome, assemble
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.arrays import Array, as_tensor, beside, from_tensor, take, zeros
from rsvm_torch.support.checks import as_float64

LAYER_SOLVERS = ("auto", "cvxpylayers")
NO_GRADIENT = " Such a problem passes no gradient on."

Pullback: TypeAlias = Callable[[Tensor, Tensor, Tensor], list[Tensor]]
"""From the gradients of ``w``, ``z`` and ``objective`` to those of ``X``, ``c`` and ``lam``."""


def differentiate(
    batch: Batch, solver: str, settings: Settings, on_infeasible: str
) -> tuple[Solution, Pullback]:
    """Only a certified problem has a gradient. Away from the optimum, it could point anywhere."""
    check_size(batch, solver, differentiable=True)
    other = None if solver == "auto" else _in_cvxpylayers(batch, settings.tol)
    outcomes = list(solve_batch(batch, other, settings, on_infeasible))
    solution = assemble(batch, outcomes, settings.tol, NO_GRADIENT)
    is_unproved = np.ravel(solution.status) != "optimal"

    def pullback(*given: Tensor) -> list[Tensor]:
        B = len(batch)
        n = batch.rows.n
        p = batch.rows.p
        w, z, objective = (from_tensor(as_float64("gradient", grad)) for grad in given)
        upstream = Upstream(w.reshape(B, -1, p), z.reshape(B, n), objective.reshape(B))
        totals = Gradients(zeros(w, B, n, p), zeros(w, B, n), zeros(w, B))
        for outcome in outcomes:
            if outcome.pull_back is None or is_unproved[outcome.positions].all():
                continue
            problem = batch.problem(outcome.positions)
            chosen = beside(w, outcome.positions)
            with solving(batch):
                parts = outcome.pull_back(problem, take(upstream, chosen))
            for total, part in zip(totals, parts, strict=True):
                total[chosen] = part
        if is_unproved.any():
            unproved = beside(w, np.flatnonzero(is_unproved))
            for total in totals:
                total[unproved] = zeros(w)
        return [as_tensor(t).reshape((*batch.shape, *t.shape[1:])) for t in totals]

    return solution, pullback


def _in_cvxpylayers(batch: Batch, tol: float) -> Callable[[Array], Outcome]:
    if find_spec("cvxpylayers") is None:
        raise SolverError(
            "solver='cvxpylayers' needs a package that is not installed. Use solver='auto', which "
            'gives the same gradients, or run: pip install "rsvm-torch[cvxpylayers]". On Windows '
            "that needs a C++ compiler."
        )
    from rsvm_torch.solver.conic.cvxpylayer import solve_in_layer  # CVXPY is slow to import

    return partial(solve_in_layer, batch, tol=tol)
