"""Small problems: the interior-point method, and Newton's for the few that it leaves unproved."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.gradients import Gradients, Upstream
from rsvm_torch.solver.native.interior.derivative import Optimum, pull_back
from rsvm_torch.solver.native.interior.method import solve_interior
from rsvm_torch.solver.native.waves import outcome, solve_in_waves, solving
from rsvm_torch.solver.outcomes import Outcome
from rsvm_torch.solver.problem import Problem, Settings
from rsvm_torch.support.arrays import Array, Record, beside, is_numpy, namespace, take, to_numpy
from rsvm_torch.support.graphs import launcher_for

# The most entries in the arrays of one step. A CPU does best within its cache; a device gets 1 GB.
CPU_ENTRIES, DEVICE_ENTRIES = 2**20, 2**27


def step_entries(batch: Batch) -> int:
    """About what a step holds for each problem."""
    return (6 * batch.margins.n_scores + 24) * batch.rows.n**2


def solve_small(
    batch: Batch, positions: Array, settings: Settings, follow_path: bool = True
) -> Iterator[Outcome]:
    """Solve the problems at ``positions``, as many at once as suits the device."""
    most = CPU_ENTRIES if is_numpy(batch.c) else DEVICE_ENTRIES
    width = max(1, most // step_entries(batch))
    for first in range(0, len(positions), width):
        yield from _solve_together(batch, positions[first : first + width], settings, follow_path)


def _solve_together(
    batch: Batch, positions: Array, settings: Settings, follow_path: bool
) -> Iterator[Outcome]:
    with solving(batch):
        solved = solve_interior(batch.problem(positions), settings, follow_path)
    if solved is None:
        yield from solve_in_waves(batch, positions, settings)
        return
    found, optimum, n_iter = solved
    gap = found.gap
    xp = namespace(gap)
    gap, n_iter = to_numpy(xp.stack([gap, xp.astype(n_iter, gap.dtype)]))  # in one wait
    is_proved = gap <= settings.tol
    n_iter = n_iter.astype(int)
    if is_proved.any():
        proved = _those(found, is_proved, batch)
        optimum = _those(optimum, is_proved, batch)
        ended = outcome(positions[is_proved], proved, n_iter[is_proved], settings)
        yield ended._replace(pull_back=partial(_pull_back, optimum, settings.tol))
    if is_proved.all():
        return

    unproved = positions[~is_proved]
    taken = n_iter[~is_proved]
    left = settings.max_iter - int(taken.max())
    if not left:
        yield outcome(unproved, _those(found, ~is_proved, batch), taken, settings)
        return
    for later in solve_in_waves(batch, unproved, settings._replace(max_iter=left)):
        yield later._replace(n_iter=later.n_iter + taken[unproved.searchsorted(later.positions)])


def _those(record: Record, mask: Array, batch: Batch) -> Record:
    return record if mask.all() else take(record, beside(batch.c, np.flatnonzero(mask)))


def _pull_back(optimum: Optimum, tol: float, problem: Problem, upstream: Upstream) -> Gradients:
    return launcher_for(problem.c, problem, tol).call(pull_back, optimum, problem, upstream)
