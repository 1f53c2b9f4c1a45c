"""Run a solve on either back end, and join its result to autograd's graph."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.autograd.function import once_differentiable

from rsvm_torch.core.batch import Batch, check_batch
from rsvm_torch.core.outcomes import Outcome, assemble
from rsvm_torch.core.problem import Settings
from rsvm_torch.solution import Solution
from rsvm_torch.solvers.dispatch import solve_batch
from rsvm_torch.solvers.feasibility import triage
from rsvm_torch.solvers.limits import check_size
from rsvm_torch.solvers.native.derivative import Gradients, Upstream, pull_back
from rsvm_torch.solvers.native.start import Guess
from rsvm_torch.solvers.native.waves import solving
from rsvm_torch.support.arrays import Array, beside, from_tensor, take, zeros
from rsvm_torch.support.checks import as_float64, require_dense

LAYER_SOLVERS = ("auto", "cvxpylayers")


class _Pullback(NamedTuple):
    """The backward pass of some problems of a batch."""

    positions: Array
    run: Callable[[Upstream], Gradients]


def differentiable_solve(
    X: ArrayLike,
    y: ArrayLike,
    sample_weight: ArrayLike | None,
    lam: ArrayLike | None,
    kappa: ArrayLike | None,
    solver: str,
    settings: Settings,
    on_infeasible: str,
    n_classes: int | None = None,
    guess: Guess | None = None,
) -> Solution:
    """``solve`` with gradients. The native solver begins at ``guess``."""

    def run() -> Solution:
        require_dense("X", X)
        batch = check_batch(X, y, lam, kappa, sample_weight, n_classes)
        check_size(batch, solver, differentiable=True)
        if solver == "auto":
            outcomes = list(solve_batch(batch, solver, settings, on_infeasible, guess))
            pullbacks = _native_pullbacks(batch, outcomes)
        else:
            outcomes, pullbacks = _in_cvxpylayers(batch, settings, on_infeasible)
        solution = assemble(batch, outcomes, settings.tol)
        inputs = (X, sample_weight, kappa if batch.budgeted else lam)
        tensors = [value if isinstance(value, Tensor) else None for value in inputs]
        if any(tensor is not None and tensor.requires_grad for tensor in tensors):
            w, z, objective = _Differentiable.apply(solution, batch, pullbacks, *tensors)
            solution = replace(solution, w=w, z=z, objective=objective)
        if not (isinstance(X, Tensor) and X.is_floating_point()):
            return solution
        names = {field.name for field in fields(solution)} - {"n_iter", "status"}
        return replace(solution, **{name: getattr(solution, name).to(X.dtype) for name in names})

    # As a decorator, this would slow every import.
    return (torch.compiler.disable(run) if torch.compiler.is_compiling() else run)()


def _native_pullbacks(batch: Batch, outcomes: list[Outcome]) -> list[_Pullback]:
    """An infeasible problem has none."""

    def run(outcome: Outcome, upstream: Upstream) -> Gradients:
        with solving(batch):
            return pull_back(batch.problem(outcome.positions), outcome.certified, upstream)

    feasible = [each for each in outcomes if "infeasible" not in each.unless_proved]
    return [_Pullback(each.positions, partial(run, each)) for each in feasible]


def _in_cvxpylayers(
    batch: Batch, settings: Settings, on_infeasible: str
) -> tuple[list[Outcome], list[_Pullback]]:
    from rsvm_torch.solvers.conic.cvxpylayer import solve_in_layer  # CVXPY is slow to import

    problems = triage(batch, settings, on_infeasible)
    outcomes, pullbacks = [*problems.finished], _native_pullbacks(batch, problems.finished)
    for position in problems.for_another_solver():
        outcome, run = solve_in_layer(batch, position, settings.tol)
        outcomes.append(outcome)
        pullbacks.append(_Pullback(position, run))
    return outcomes, pullbacks


class _Differentiable(torch.autograd.Function):
    """Attach a finished solution to the graph."""

    @staticmethod
    def forward(
        ctx: Any,
        solution: Solution,
        batch: Batch,
        pullbacks: list[_Pullback],
        *inputs: Tensor | None,
    ) -> tuple[Tensor, ...]:
        ctx.batch, ctx.pullbacks = batch, pullbacks
        ctx.save_for_backward(*inputs)  # so that autograd notices a change in place
        return solution.w.clone(), solution.z.clone(), solution.objective.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *given: Tensor) -> tuple[Tensor | None, ...]:
        inputs, batch = ctx.saved_tensors, ctx.batch
        B, n, p = len(batch), batch.rows.n, batch.rows.p
        w, z, objective = (from_tensor(as_float64("gradient", grad)) for grad in given)
        upstream = Upstream(w.reshape(B, -1, p), z.reshape(B, n), objective.reshape(B))
        totals = Gradients(zeros(w, B, n, p), zeros(w, B, n), zeros(w, B))
        for positions, run in ctx.pullbacks:
            chosen = beside(w, positions)
            for total, part in zip(totals, run(take(upstream, chosen)), strict=True):
                total[chosen] = part

        def summed(total: Array, value: Tensor | None) -> Tensor | None:
            if value is None or not value.requires_grad:
                return None
            whole = torch.as_tensor(total).reshape((*batch.shape, *total.shape[1:]))
            return whole.sum_to_size(value.shape).to(value.dtype).to(value.device)

        return None, None, None, *map(summed, totals, inputs)
