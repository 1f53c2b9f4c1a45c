"""Problems that need no Newton's method: trivial ones, and those whose budget allows no loss."""

import math
from typing import NamedTuple

import numpy as np

from rsvm_torch.errors import InfeasibleError
from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.certificate import certify, uncertified
from rsvm_torch.solver.native.attempts import solve_hard_margin
from rsvm_torch.solver.native.waves import outcome, solving, wave_width
from rsvm_torch.solver.outcomes import Outcome
from rsvm_torch.solver.problem import BUDGET_ROUNDING, Problem, Settings
from rsvm_torch.support.arrays import Array, namespace, to_numpy

ORDINARY, TRIVIAL, HARD_MARGIN, OVER_BUDGET = range(4)


class Triage(NamedTuple):
    """The problems of a batch, by what is left to do."""

    ordinary: Array  # positions
    hard_margins: list[Outcome]  # feasible, and solved natively to find that out
    finished: list[Outcome]  # trivial or infeasible


def triage(batch: Batch, settings: Settings, on_infeasible: str) -> Triage:
    """Sort the problems, and raise at the first infeasible one unless the caller allows it."""
    everything = np.arange(len(batch))
    width = wave_width(batch)
    waves = (everything[first : first + width] for first in range(0, len(batch), width))
    totals = namespace(batch.c).concat([_totals(batch.problem(wave)) for wave in waves], axis=1)
    kinds = _kinds(to_numpy(totals), batch.budgeted)
    result = Triage(everything[kinds == ORDINARY], [], [])
    for position in everything[kinds != ORDINARY][:, None]:
        problem = batch.problem(position)
        kind = kinds[position[0]]
        nothing = uncertified(problem)
        no_steps = np.zeros(1, int)
        with solving(batch):
            if kind == TRIVIAL:  # every loss is allowed, or none can be avoided
                zero = certify(problem, nothing.U, nothing.m, nothing.lam, settings.tol)
                result.finished.append(outcome(position, zero, no_steps, settings))
                continue
            if kind == HARD_MARGIN and (hard := solve_hard_margin(problem, settings)) is not None:
                result.hard_margins.append(outcome(position, *hard, settings))
                continue
        if on_infeasible == "raise":
            others = " Pass on_infeasible='status' to get the others." if batch.shape else ""
            raise InfeasibleError(
                f"The budget of {batch.label(position[0])} is infeasible: "
                f"{_cause(problem, kind)}.{others}"
            )
        nothing = nothing._replace(lam=nothing.lam + math.inf, lower_bound=nothing.objective)
        result.finished.append(Outcome(position, nothing, no_steps, np.array(["infeasible"])))
    return result


def _totals(problem: Problem) -> Array:
    """``(3, B)``: the weight of the all-zero rows, that of the others, and the budget."""
    forced = problem.sum(problem.blank)
    free = problem.sum(1 - problem.blank)
    return namespace(free).stack([forced, free, problem.budget])


def _kinds(totals: Array, budgeted: bool) -> Array:
    """A large enough ``V`` meets any budget that exceeds the loss of the all-zero rows."""
    forced, free, budget = totals
    if not budgeted:
        return np.where(free > 0, ORDINARY, TRIVIAL)
    most = budget * (1 + BUDGET_ROUNDING)
    least = budget * (1 - BUDGET_ROUNDING)
    cases = [most >= forced + free, most < forced, least <= forced]
    return np.select(cases, [TRIVIAL, OVER_BUDGET, HARD_MARGIN], ORDINARY)


def _cause(problem: Problem, kind: int) -> str:
    """Why the budget cannot be met, and the remedy."""
    if kind == HARD_MARGIN:
        return (
            "kappa allows no loss, but no hyperplane through the origin separates the classes. "
            "Raise kappa, or use lam"
        )
    weight = problem.total_weight()
    kappa, least = (float((x / weight)[0]) for x in (problem.budget, problem.sum(problem.blank)))
    return (
        f"kappa={kappa:g}, but a share of {least:g} of the weight is on rows of X that are all "
        "zeros, which always count as errors. Raise kappa above that share, drop those rows, or "
        "add a constant column"
    )
