"""What a solve returns."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from rsvm_torch.core.batch import Batch
from rsvm_torch.core.certificate import Certified
from rsvm_torch.support import checks
from rsvm_torch.support.arrays import Array, beside, namespace, padded, to_numpy

Status: TypeAlias = Literal["optimal", "inaccurate", "max_iter", "infeasible"]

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
            vars(self)[name] = torch.tensor(value) if stored else value


def with_class_axis(solution: Solution) -> Solution:
    """A joint solution with the fields that its classes share repeated for each of them."""
    K, fields = len(solution.w), vars(solution)
    shared = {
        name: value.expand(K, *value.shape)
        for name, value in fields.items()
        if name not in ("w", "status")
    }
    return replace(solution, status=np.full(K, solution.status), **shared)


def _is_plain(value: object) -> bool:
    """A layer's solution may hold a graph or a low precision, which NumPy cannot."""
    on_cpu = isinstance(value, Tensor) and value.is_cpu and not value.requires_grad
    return on_cpu and getattr(value, "dtype", None) in (torch.float64, torch.int64)


class Outcome(NamedTuple):
    """How some problems of a batch ended. All but ``certified`` is in NumPy."""

    positions: Array
    certified: Certified
    n_iter: Array
    unless_proved: Array  # each one's status if its gap is above tol


def assemble(batch: Batch, outcomes: Iterable[Outcome], tol: float) -> Solution:
    """Put the outcomes in order, and warn about any that missed ``tol``.

    Only the certificate's gap can make a status ``"optimal"``.
    """
    xp, K = namespace(batch.c), batch.margins.n_scores
    # The dual points are as large as the scores, so each is let go as it arrives.
    kept = [each._replace(certified=each.certified._replace(m=batch.c)) for each in outcomes]
    order = np.concatenate([each.positions for each in kept]).argsort()
    size = max(each.certified.U.shape[1] for each in kept)
    points = [each.certified._replace(U=padded(each.certified.U, size)) for each in kept]

    def joined(name: str) -> Array:
        return xp.concat([getattr(point, name) for point in points])[beside(batch.c, order)]

    def result(flat: Array) -> Tensor:
        tensor = torch.as_tensor(flat).reshape((*batch.shape, *flat.shape[1:])).contiguous()
        if batch.device.type in checks.WITHOUT_FLOAT64 and tensor.is_floating_point():
            tensor = tensor.float()
        return tensor.to(batch.device)

    U, gap = joined("U"), to_numpy(joined("gap"))
    reasons = np.concatenate([each.unless_proved for each in kept])[order]
    statuses = np.where(gap <= tol, "optimal", reasons)
    _warn_if_uncertified(batch, statuses, gap, tol)
    names = ("z", "gamma", "lam", "objective", "lower_bound")
    return Solution(
        w=result(U[:, 0] if K == 1 else U[:, :K]),
        factor=result(U[:, K:].mT),
        **{name: result(joined(name)) for name in names},
        gap=result(gap),
        n_iter=result(np.concatenate([each.n_iter for each in kept])[order]),
        status=statuses.reshape(batch.shape) if batch.shape else statuses.item(),
    )


def _warn_if_uncertified(batch: Batch, statuses: Array, gap: Array, tol: float) -> None:
    missed = [i for i, status in enumerate(statuses) if status in REMEDIES]
    if not missed:
        return
    worst = max(missed, key=gap.__getitem__)
    status = statuses[worst].item()
    others = f" ({len(missed)} of {len(batch)} problems missed it)" if batch.shape else ""
    warnings.warn(
        f"Not certified optimal: {batch.label(worst)} has status {status!r} and a gap of "
        f"{gap[worst]:.1e}, above tol={tol:g}{others}. {REMEDIES[status]}",
        ConvergenceWarning,
        stacklevel=4,
    )
