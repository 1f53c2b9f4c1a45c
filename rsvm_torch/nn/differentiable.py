"""Join a solve to autograd's graph."""

import warnings
from dataclasses import fields, replace
from typing import Any, NoReturn

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from rsvm_torch.nn.state import in_transform, is_vmapped
from rsvm_torch.solver import Pullback, differentiate
from rsvm_torch.solver.batch import check_batch
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.checks import as_float64, require_dense

ONCE = "The conic SVM can be differentiated once, and only by a backward pass"
GIVEN_UP = 1 - 1e-6  # a row's z, but for rounding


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
    start: Solution | None = None,
) -> Solution:
    """``solve`` with gradients."""
    require_dense("X", X)
    if is_vmapped(X, y, sample_weight, lam, kappa):
        raise NotImplementedError(
            "The conic SVM does not run under vmap, and need not: it has batch axes of its own. "
            "Pass X as (..., n, p) and y as (..., n)."
        )
    inputs = (X, sample_weight, kappa if lam is None else lam)
    tensors = [value if isinstance(value, Tensor) else None for value in inputs]
    given = [tensor for tensor in tensors if tensor is not None]
    if any(unpack_dual(tensor).tangent is not None for tensor in given):
        raise NotImplementedError(f"{ONCE}: it has no forward mode.")
    tracked = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in given)
    if tracked and in_transform():
        raise NotImplementedError(f"{ONCE}: use torch.autograd in place of torch.func.")

    def own(name: str, value: Any) -> Any:
        """A copy for the backward pass, which no later change in place can reach."""
        return as_float64(name, value).clone() if tracked and value is not None else value

    rows = own("X", X)
    labels = own("y", y)
    weight = own("sample_weight", sample_weight)
    batch = check_batch(rows, labels, lam, kappa, weight, n_classes).with_start(start)
    if isinstance(X, Tensor):
        batch = replace(batch, device=X.device)
    solution, pullback = differentiate(batch, solver, settings, on_infeasible)
    if tracked:
        w, z, objective = _Differentiable.apply(solution, pullback, *tensors)
        solution = replace(solution, w=w, z=z, objective=objective)
    if not (isinstance(X, Tensor) and X.is_floating_point()):
        return solution
    names = {field.name for field in fields(solution)} - {"n_iter", "status"}
    return replace(solution, **{name: getattr(solution, name).to(X.dtype) for name in names})


def warn_if_w_is_zero(solution: Solution, budgeted: bool) -> None:
    """Say so if some problem is best solved by giving up every row, which stops all learning."""
    gives_up = (solution.z.detach() >= GIVEN_UP).all(-1).cpu().numpy()
    if (gives_up & (solution.status != "infeasible")).any():
        remedy = "Lower kappa" if budgeted else "Raise lam or sample_weight, or lengthen the rows"
        warnings.warn(
            "The conic SVM's w is zero, and passes no gradient on: giving up every row is cheaper "
            f"than fitting any. {remedy}; rows of unit length suit lam=3.",
            stacklevel=2,
        )


class _Differentiable(torch.autograd.Function):
    """Attach a finished solution to the graph."""

    @staticmethod
    def forward(
        ctx: Any, solution: Solution, pullback: Pullback, *inputs: Tensor | None
    ) -> tuple[Tensor, ...]:
        ctx.pullback = pullback
        ctx.save_for_backward(*inputs)
        return solution.w.clone(), solution.z.clone(), solution.objective.clone()

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> tuple[Tensor | None, ...]:
        inputs = ctx.saved_tensors

        def summed(total: Tensor, value: Tensor | None) -> Tensor | None:
            if value is None or not value.requires_grad:
                return None
            gradient = total.sum_to_size(value.shape).to(value.dtype).to(value.device)
            return _Final.apply(gradient, *given, *inputs) if torch.is_grad_enabled() else gradient

        return None, None, *map(summed, ctx.pullback(*given), inputs)


class _Final(torch.autograd.Function):
    """Ties a gradient to all that it depends on, so that differentiating it raises.

    Under ``once_differentiable`` it would pass for a constant, and give a wrong number.
    """

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *causes: Tensor | None) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> NoReturn:
        raise RuntimeError(f"{ONCE}, but this needs the derivative of its gradient.")
