"""Which native method solves a batch."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.native.small import DEVICE_ENTRIES, solve_small, step_entries
from rsvm_torch.solver.native.waves import solve_in_waves
from rsvm_torch.solver.outcomes import Outcome
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.rows import DenseRows
from rsvm_torch.support.arrays import Array, is_numpy

Method: TypeAlias = Callable[[Batch, Array, Settings], Iterator[Outcome]]

# A step of the interior-point method grows as the cube of the rows. On a CPU, Newton's method
# overtakes its central path at about the first number, and its hard margin at about the second.
MOST_CPU_ROWS, MOST_ROWS = 128, 512


def choose_method(batch: Batch) -> Method:
    """The interior-point method for small dense problems in the penalty form, or else Newton's.

    A device is waited for hundreds of times in Newton's method. A CPU is not, and there it is the
    quicker one on tall problems.
    """
    rows = batch.rows
    is_small = rows.n <= MOST_ROWS and step_entries(batch) <= DEVICE_ENTRIES
    if batch.budgeted or not (is_small and isinstance(rows, DenseRows)):
        return solve_in_waves
    if not is_numpy(batch.c):
        return solve_small
    if rows.n > rows.p:
        return solve_in_waves
    return partial(solve_small, follow_path=rows.n <= MOST_CPU_ROWS)
