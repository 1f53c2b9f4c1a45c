"""Which native method solves a batch."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

from rsvm_torch.core.batch import Batch
from rsvm_torch.core.outcomes import Outcome
from rsvm_torch.core.problem import Settings
from rsvm_torch.core.rows import DenseRows
from rsvm_torch.solvers.native.small import DEVICE_ENTRIES, solve_small, step_entries
from rsvm_torch.solvers.native.waves import solve_in_waves
from rsvm_torch.support.arrays import Array, is_numpy

Method: TypeAlias = Callable[[Batch, Array, Settings], Iterator[Outcome]]

MOST_CPU_ROWS, MOST_DEVICE_ROWS = 128, 512


def choose_method(batch: Batch) -> Method:
    """The interior-point method for small dense problems in the penalty form; else Newton's.

    On a CPU, Newton's method is also quicker on tall problems and from a start. On a device, where
    it is waited for hundreds of times, it is kept for what the other cannot hold.
    """
    rows = batch.rows
    if batch.budgeted or not isinstance(rows, DenseRows):
        return solve_in_waves
    if is_numpy(batch.c):
        is_small = rows.n <= min(rows.p, MOST_CPU_ROWS) and batch.start is None
    else:
        is_small = rows.n <= MOST_DEVICE_ROWS
    return solve_small if is_small and step_entries(batch) <= DEVICE_ENTRIES else solve_in_waves
