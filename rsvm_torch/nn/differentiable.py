"""Run a solve on either back end, and join its result to autograd's graph."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from rsvm_torch.problem import Batch, Settings, check_batch
from rsvm_torch.solution import Outcome, Solution, assemble
from rsvm_torch.solvers.dispatch import solve_natively
from rsvm_torch.solvers.feasibility import screen, settled
from rsvm_torch.solvers.limits import check_size
from rsvm_torch.solvers.sensitivity import Pullback, pull_back

LAYER_SOLVERS = ("auto", "cvxpylayers")


def differentiable_solve(*arguments: Any) -> Solution:
    """``_solve``, kept out of ``torch.compile``. A decorator would slow every import."""
    return (torch.compiler.disable(_solve) if torch.compiler.is_compiling() else _solve)(*arguments)


def _solve(
    X: Any,
    y: Any,
    sample_weight: Any,
    lam: Any,
    kappa: Any,
    solver: str,
    settings: Settings,
    on_infeasible: str,
) -> Solution:
    batch = check_batch(X, y, lam, kappa, sample_weight)
    check_size(batch, solver)
    back_end = _natively if solver == "auto" else _in_cvxpylayers
    outcomes, pullbacks = back_end(batch, settings, on_infeasible)
    solution = assemble(batch, outcomes, settings.tol)
    inputs = (X, sample_weight, kappa if batch.budgeted else lam)
    tensors = [value if isinstance(value, Tensor) else None for value in inputs]
    w, z, objective = _Differentiable.apply(solution, pullbacks, *tensors)
    solution = replace(solution, w=w, z=z, objective=objective)
    if not (isinstance(X, Tensor) and X.is_floating_point()):
        return solution
    names = {field.name for field in fields(solution)} - {"n_iter", "status"}
    return replace(solution, **{name: getattr(solution, name).to(X.dtype) for name in names})


def _natively(
    batch: Batch, settings: Settings, on_infeasible: str
) -> tuple[list[Outcome], list[Pullback]]:
    outcomes = solve_natively(batch, settings, on_infeasible, progress=False)
    return outcomes, [partial(_pull_back, batch, i, outcome) for i, outcome in enumerate(outcomes)]


def _in_cvxpylayers(
    batch: Batch, settings: Settings, on_infeasible: str
) -> tuple[list[Outcome], list[Pullback]]:
    from rsvm_torch.solvers.conic_layer import solve_in_layer  # CVXPY is slow to import

    outcomes, pullbacks = [], []
    for position, kind in enumerate(screen(batch, on_infeasible)):
        problem = batch.problem(position)
        outcome = settled(problem, kind, settings.tol)
        if outcome is None:
            outcome, pullback = solve_in_layer(problem, batch.parameter_at(position), settings.tol)
        else:
            pullback = partial(_pull_back, batch, position, outcome)
        outcomes.append(outcome)
        pullbacks.append(pullback)
    return outcomes, pullbacks


def _pull_back(
    batch: Batch, position: int, outcome: Outcome, *upstream: Tensor
) -> tuple[Tensor, ...]:
    problem = batch.problem(position)
    if outcome.status == "infeasible":
        return torch.zeros_like(problem.X), torch.zeros_like(problem.c), problem.c.new_zeros(())
    return pull_back(problem, outcome.certified, *upstream)


class _Differentiable(torch.autograd.Function):
    """Attach a finished solution to the graph."""

    @staticmethod
    def forward(
        ctx: Any, solution: Solution, pullbacks: list[Pullback], *inputs: Tensor | None
    ) -> tuple[Tensor, ...]:
        ctx.pullbacks = pullbacks
        ctx.save_for_backward(*inputs)  # so that autograd notices a change in place
        return solution.w.clone(), solution.z.clone(), solution.objective.clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *upstream: Tensor) -> tuple[Tensor | None, ...]:
        shape = upstream[2].shape
        flat = [grad.reshape(len(ctx.pullbacks), *grad.shape[len(shape) :]) for grad in upstream]
        each = [pullback(*grads) for pullback, *grads in zip(ctx.pullbacks, *flat, strict=True)]
        results: list[Tensor | None] = [None, None]
        for value, grads in zip(ctx.saved_tensors, zip(*each, strict=True), strict=True):
            if value is None or not value.requires_grad:
                results.append(None)
            else:
                stacked = torch.stack(grads).reshape(shape + grads[0].shape)
                results.append(stacked.sum_to_size(value.shape).to(value))
        return tuple(results)
