"""Make the ranks of a process group agree on their input before any of them starts to solve."""

from collections.abc import Callable
from typing import Any

import torch.distributed as dist

from rsvm_torch.solver.batch import Batch


def check_on_every_rank(
    check: Callable[[], Batch], settings: tuple[Any, ...], group: dist.ProcessGroup
) -> Batch:
    """Run ``check``; if it fails on one rank, or the ranks differ, raise on all of them."""
    if not (dist.is_available() and dist.is_initialized() and isinstance(group, dist.ProcessGroup)):
        raise ValueError(
            f"group must be an initialised torch.distributed process group; got {group!r}."
        )
    try:
        batch = check()
        report: dict[str, Any] = {
            "rows": batch.rows.n,
            "the number of columns of X": batch.rows.p,
            "n_classes": batch.margins.n_scores,
            "the batch axes": batch.shape,
            "the batch axes of X, y and sample_weight": [part.tolist() for part in batch.sources],
            "lam or kappa": ("kappa" if batch.budgeted else "lam", batch.parameter.tolist()),
            "tol, max_iter and on_infeasible": settings,
            "whether there is a start that fits": batch.start is not None,
        }
    except Exception as error:  # whatever it is, the other ranks must hear of it or they hang
        report = {"error": str(error)}
    reports: list[Any] = [None] * dist.get_world_size(group)
    dist.all_gather_object(reports, report, group=group)

    for rank, other in enumerate(reports):
        if "error" in other:
            raise ValueError(f"Bad input on rank {rank}: {other['error']}")
    if not sum(other.pop("rows") for other in reports):
        raise ValueError("X has no rows on any rank.")
    for name, first in reports[0].items():
        for rank, other in enumerate(reports):
            if other[name] != first:
                raise ValueError(
                    f"Every rank must agree on {name}: rank 0 has {first} and rank {rank} has "
                    f"{other[name]}."
                )
    return batch.sharded(group)
