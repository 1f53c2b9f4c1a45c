"""Follow the central path, polish, and prove the result on the caller's own rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rsvm_torch.core.certificate import certify
from rsvm_torch.core.problem import Problem, Settings
from rsvm_torch.core.spectrum import Spectrum, decompose
from rsvm_torch.solvers.native.interior import central_path, polishing
from rsvm_torch.solvers.native.interior.conditions import Iterate, pull, size
from rsvm_torch.solvers.native.interior.derivative import Optimum
from rsvm_torch.solvers.native.interior.sample_space import (
    SampleSpace,
    in_sample_space,
    span_of,
)
from rsvm_torch.support.arrays import Array, chosen, indices, namespace, zeros
from rsvm_torch.support.graphs import replayed

# The path is left at the first of these errors, from which the active margins and the rank are
# nearly always clear. Where polishing goes astray, the path is followed on to the second.
NEAR = (1e-4, 1e-7)
ASTRAY = 0.1
AIM = 0.1  # times tol, for the polished error; the certificate gives away up to half of tol
MOST_PATH_STEPS, MOST_POLISHING_STEPS = 25, 10  # about three times what each usually takes


class Progress(NamedTuple):
    """Where each problem is. One that has stopped takes the steps too, but keeps its point."""

    point: Iterate
    error: Array
    running: Array
    n_iter: Array

    def after(self, point: Iterate, error: Array, aim: Array, limit: float) -> "Progress":
        """A problem stops at its ``aim``, or before a step whose error is not below ``limit``."""
        moves = self.running & (error < limit)
        point = chosen(moves, point, self.point)
        error = namespace(error).where(moves, error, self.error)
        return Progress(point, error, moves & (error > aim), self.n_iter + self.running)


def solve_interior(problem: Problem, settings: Settings) -> tuple[Optimum, Array]:
    """Each problem's point and certificate, whose gap may miss ``tol``; and its steps."""
    xp, span = namespace(problem.c), span_of(problem)
    data = in_sample_space(problem, span)
    aim = AIM * min(settings.tol, NEAR[0])
    point, n_iter = _converge(data, aim, settings)

    factor = _factor(problem, point.V, least=aim * size(data, point))
    w = problem.rows.combine(pull(data, point) * (1 - data.idle)[:, None])
    U = xp.concat([w, span.widened(factor, problem)], axis=1)
    # The certificate chooses how far to shrink γ as if S were singular along every direction.
    worst = Spectrum(zeros(U, len(U), 1) + 1 + 2 * aim, zeros(U, len(U), 1, problem.rows.p))
    found = certify(problem, U, point.m, problem.parameter, settings.tol, worst)
    return Optimum(span, data, point._replace(V=factor.mT @ factor), found), n_iter


def _converge(data: SampleSpace, aim: float, settings: Settings) -> tuple[Iterate, Array]:
    """Each problem's last point, and its steps."""
    path, point = central_path.start(data)
    ones = namespace(data.weight).ones_like(data.weight[:, 0])
    on_path = polished = Progress(point, math.inf * ones, ones > 0, 0 * indices(ones))
    clock = _Clock(settings)
    for near in NEAR:
        unsolved = polished.error > aim
        if near != NEAR[0] and not unsolved.any():
            break
        on_path = on_path._replace(running=unsolved, n_iter=polished.n_iter)
        on_path = clock.iterate(_advance, (path, near * ones), on_path, MOST_PATH_STEPS)
        polished = chosen(unsolved, on_path._replace(running=on_path.error <= near), polished)
        polished = clock.iterate(_polish, (data, aim * ones), polished, MOST_POLISHING_STEPS)
    return polished.point, polished.n_iter


def _advance(path: central_path.Path, aim: Array, progress: Progress) -> Progress:
    return progress.after(*central_path.advance(path, progress.point), aim, math.inf)


def _polish(data: SampleSpace, aim: Array, progress: Progress) -> Progress:
    return progress.after(*polishing.polish(data, progress.point, progress.error, aim), aim, ASTRAY)


class _Clock:
    """All stages share ``max_iter``."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.left = settings.max_iter

    def iterate(
        self, step: Callable[..., Progress], fixed: tuple, progress: Progress, most: int
    ) -> Progress:
        """Step until no problem is running, which is all that the host asks of a device."""
        for _ in range(min(most, self.left)):
            progress = replayed(step, *fixed, progress)
            self.left -= 1
            self.settings.count_step()
            if not progress.running.any():
                break
        return progress


def _factor(problem: Problem, V: Array, least: Array) -> Array:
    """``(B, k, d)`` the transposed factor of ``V``, with only the eigenvalues above ``least``."""
    values, vectors = decompose(problem.rows, V)
    counts = values > least[:, None]
    rank = int(counts.sum(1).max())
    lengths = namespace(values).sqrt(values * counts)
    return lengths[:, :rank, None] * vectors[:, :rank]
