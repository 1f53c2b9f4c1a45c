"""From the certificates of a batch to its ``Solution``. Only here is a status decided."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.certificate import Certified
from rsvm_torch.solver.gradients import BackwardPass
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support import checks
from rsvm_torch.support.arrays import Array, as_tensor, beside, namespace, padded, to_numpy

REMEDIES = {
    "max_iter": "The solver ran out of steps: raise max_iter, or standardise the columns of X.",
    "inaccurate": (
        "The solver can do no better in float64: standardise the columns of X, use a less extreme "
        "lam or kappa, or raise tol. An external solver stops at its own accuracy; "
        "solver='auto' usually gets closer."
    ),
}


class Outcome(NamedTuple):
    """How some problems of a batch ended. The arrays outside ``certified`` are NumPy's."""

    positions: Array
    certified: Certified
    n_iter: Array
    unless_proved: Array  # each one's status if its gap is above tol
    pull_back: BackwardPass | None = None  # without one, they get no gradient


def assemble(
    batch: Batch, outcomes: Iterable[Outcome], tol: float, consequence: str = ""
) -> Solution:
    """Put the outcomes in order, and warn about any that missed ``tol``, with the ``consequence``.

    Only the certificate's gap can make a status ``"optimal"``.
    """
    xp = namespace(batch.c)
    K = batch.margins.n_scores
    # The dual points are as large as the scores, so each is let go as it arrives.
    kept = [
        each._replace(certified=each.certified._replace(m=batch.c), pull_back=None)
        for each in outcomes
    ]
    order = np.concatenate([each.positions for each in kept]).argsort()
    order_beside = beside(batch.c, order)
    size = max(each.certified.U.shape[1] for each in kept)
    points = [each.certified._replace(U=padded(each.certified.U, size)) for each in kept]

    def joined(name: str) -> Array:
        return xp.concat([getattr(point, name) for point in points])[order_beside]

    def result(flat: Array) -> Tensor:
        # A copy in torch would start its threads, after which a forked process hangs.
        flat = np.ascontiguousarray(flat) if isinstance(flat, np.ndarray) else flat.contiguous()
        tensor = as_tensor(flat).reshape((*batch.shape, *flat.shape[1:]))
        if batch.device.type in checks.WITHOUT_FLOAT64 and tensor.is_floating_point():
            tensor = tensor.float()
        return tensor.to(batch.device, non_blocking=tensor.is_cpu)

    U = joined("U")
    gap = to_numpy(joined("gap"))
    reasons = np.concatenate([each.unless_proved for each in kept])[order]
    statuses = np.where(gap <= tol, "optimal", reasons)
    _warn_if_uncertified(batch, statuses, gap, tol, consequence)
    names = ("z", "gamma", "lam", "objective", "lower_bound")
    return Solution(
        w=result(U[:, 0] if K == 1 else U[:, :K]),
        factor=result(U[:, K:].mT),
        **{name: result(joined(name)) for name in names},
        gap=result(gap),
        n_iter=result(np.concatenate([each.n_iter for each in kept])[order]),
        status=statuses.reshape(batch.shape) if batch.shape else statuses.item(),
    )


def _warn_if_uncertified(
    batch: Batch, statuses: Array, gap: Array, tol: float, consequence: str
) -> None:
    missed = [i for i, status in enumerate(statuses) if status in REMEDIES]
    if not missed:
        return
    worst = max(missed, key=gap.__getitem__)
    status = statuses[worst].item()
    others = f" ({len(missed)} of {len(batch)} problems missed it)" if batch.shape else ""
    warnings.warn(
        f"Not certified optimal: {batch.label(worst)} has status {status!r} and a gap of "
        f"{gap[worst]:.1e}, above tol={tol:g}{others}.{consequence} {REMEDIES[status]}",
        ConvergenceWarning,
        stacklevel=4,
    )
