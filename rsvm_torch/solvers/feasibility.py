"""Problems that need no solver: trivial ones, and those whose budget cannot be met."""

import torch

from rsvm_torch.arrays import total
from rsvm_torch.certificate import certify
from rsvm_torch.errors import InfeasibleError
from rsvm_torch.problem import BUDGET_ROUNDING, Batch, Problem
from rsvm_torch.solution import Outcome, infeasible_outcome, judge
from rsvm_torch.solvers.hard_margin import separating_direction

TRIVIAL, ORDINARY, HARD_MARGIN, OVER_BUDGET = range(4)


def kind_of(problem: Problem) -> int:
    """A large enough ``V`` meets any budget that exceeds the loss of the all-zero rows."""
    c, group = problem.c, problem.group
    free = total(c, 1 - problem.blank, group)
    if not problem.budgeted:
        return ORDINARY if free > 0 else TRIVIAL
    forced = total(c, problem.blank, group)
    rounding = BUDGET_ROUNDING * problem.budget
    if problem.budget + rounding >= forced + free:
        return TRIVIAL
    if problem.budget + rounding < forced:
        return OVER_BUDGET
    return HARD_MARGIN if problem.budget - rounding <= forced else ORDINARY


def _why_infeasible(problem: Problem, kind: int) -> str | None:
    """The cause and the remedy, or ``None`` if the budget can be met."""
    if kind == OVER_BUDGET:
        weight = total(problem.c, torch.ones_like(problem.c), problem.group)
        least = total(problem.c, problem.blank, problem.group) / weight
        return (
            f"kappa={problem.budget / weight:g}, but a share of {least:g} of the weight is on rows "
            "of X that are all zeros, which always count as errors. Raise kappa above that share, "
            "drop those rows, or add a constant column"
        )
    if kind != HARD_MARGIN:
        return None
    if problem.group is not None:
        raise ValueError(
            "A kappa that allows no loss is not supported on sharded rows. Use a small positive "
            "kappa, or a large lam, which gives the hard margin on separable data."
        )
    if separating_direction(problem) is None:
        return (
            "kappa allows no loss, but no hyperplane through the origin separates the classes. "
            "Raise kappa, or use lam"
        )
    return None


def screen(batch: Batch, on_infeasible: str) -> list[int | None]:
    """Each problem's kind, or ``None`` if it is infeasible and the caller allows that."""
    kinds: list[int | None] = []
    for position in range(len(batch)):
        problem = batch.problem(position)
        kind = kind_of(problem)
        cause = _why_infeasible(problem, kind)
        if cause and on_infeasible == "raise":
            others = " Pass on_infeasible='status' to get the others." if batch.shape else ""
            raise InfeasibleError(
                f"The budget of {batch.label(position)} is infeasible: {cause}.{others}"
            )
        kinds.append(None if cause else kind)
    return kinds


def settled(problem: Problem, kind: int | None, tol: float) -> Outcome | None:
    """The outcome of a problem that needs no solver."""
    if kind is None:
        return infeasible_outcome(problem)
    if kind != TRIVIAL:
        return None
    U = problem.X.new_zeros(1, problem.X.shape[1])  # every loss is allowed, or none can be avoided
    return judge(certify(problem, U, torch.zeros_like(problem.c), problem.lam, tol), 0, tol)
