"""What a solve returns."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from rsvm_torch.certificate import Certified
from rsvm_torch.problem import Batch, Problem

REMEDIES = {
    "max_iter": "The solver ran out of steps: raise max_iter, or standardise the columns of X.",
    "inaccurate": (
        "The solver can do no better in float64: standardise the columns of X, use a less extreme "
        "lam or kappa, or raise tol. An external solver stops at its own accuracy; "
        "solver='auto' usually gets closer."
    ),
}


@dataclass(frozen=True, eq=False)
class Solution:
    """A point and the proof of how good it is. Batch axes come first in every field.

    Attributes:
        w: ``(..., p)`` the classifier.
        factor: ``(..., p, k)`` with ``W = ww' + factor factor'``; a batch pads it with zeros.
        z: ``(..., n)`` each row's relaxed 0-1 loss, in [0, 1].
        gamma: ``(..., n)`` the dual point, which gives ``lower_bound``.
        lam: the penalty, or in the budget form the budget's multiplier.
        objective: the value at ``w`` and ``factor``; ``tr W`` in the budget form.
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
    status: Any


class Outcome(NamedTuple):
    """How one problem of a batch ended."""

    certified: Certified
    n_iter: int
    status: str


def judge(certified: Certified, n_iter: int, tol: float, out_of_steps: bool = False) -> Outcome:
    """Only the certificate can make a status ``"optimal"``."""
    if certified.gap <= tol:
        return Outcome(certified, n_iter, "optimal")
    return Outcome(certified, n_iter, "max_iter" if out_of_steps else "inaccurate")


def rejudge(outcome: Outcome, tol: float) -> Outcome:
    """The status at ``tol`` of a solve that aimed lower."""
    return outcome._replace(status="optimal") if outcome.certified.gap <= tol else outcome


def infeasible_outcome(problem: Problem) -> Outcome:
    """A finite ``w`` of zeros, so that masking the problem out leaves no NaN in a gradient."""
    U, z = problem.X.new_zeros(1, problem.X.shape[1]), torch.ones_like(problem.y)
    certified = Certified(U, z, 0 * z, 0 * z, math.inf, math.inf, math.inf, math.inf)
    return Outcome(certified, 0, "infeasible")


def assemble(batch: Batch, outcomes: Sequence[Outcome], tol: float) -> Solution:
    """Stack the outcomes of a batch, and warn about any that missed ``tol``."""
    _warn_if_uncertified(batch, outcomes, tol)
    points = [outcome.certified for outcome in outcomes]
    U = torch.nn.utils.rnn.pad_sequence([point.U for point in points], batch_first=True)

    def shaped(flat: Tensor) -> Tensor:
        return flat.reshape(batch.shape + flat.shape[1:])

    def scalars(name: str) -> Tensor:
        return shaped(U.new_tensor([getattr(point, name) for point in points]))

    statuses = [outcome.status for outcome in outcomes]
    return Solution(
        w=shaped(U[:, 0].contiguous()),
        factor=shaped(U[:, 1:].mT.contiguous()),
        z=shaped(torch.stack([point.z for point in points])),
        gamma=shaped(torch.stack([point.gamma for point in points])),
        lam=scalars("lam"),
        objective=scalars("objective"),
        lower_bound=scalars("lower_bound"),
        gap=scalars("gap"),
        n_iter=shaped(torch.tensor([outcome.n_iter for outcome in outcomes], device=U.device)),
        status=np.array(statuses).reshape(batch.shape) if batch.shape else statuses[0],
    )


def _warn_if_uncertified(batch: Batch, outcomes: Sequence[Outcome], tol: float) -> None:
    missed = [i for i, outcome in enumerate(outcomes) if outcome.status in REMEDIES]
    if not missed:
        return
    position = max(missed, key=lambda i: outcomes[i].certified.gap)
    worst = outcomes[position]
    others = f" ({len(missed)} of {len(batch)} problems missed it)" if batch.shape else ""
    warnings.warn(
        f"Not certified optimal: {batch.label(position)} has status {worst.status!r} and a gap of "
        f"{worst.certified.gap:.1e}, above tol={tol:g}{others}. {REMEDIES[worst.status]}",
        ConvergenceWarning,
        stacklevel=4,
    )
