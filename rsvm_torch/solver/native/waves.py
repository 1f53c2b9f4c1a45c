"""The order in which a batch is solved: in waves that step together, each warm from the last.

Problems that differ only in ``lam`` or ``kappa`` form a path, which is sorted from strong to weak
regularisation and cut into runs. A wave holds the next problem of several runs. Small problems make
wide waves, which share the interpreter's time; a large one is a wave of its own, in one long run.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from rsvm_torch.errors import ProblemTooLargeError
from rsvm_torch.solver.batch import Batch
from rsvm_torch.solver.certificate import Certified, certify, first_stretch
from rsvm_torch.solver.native.attempts import ATTEMPTS, finish, solve_together
from rsvm_torch.solver.native.derivative import pull_back
from rsvm_torch.solver.native.extrapolation import extrapolated
from rsvm_torch.solver.native.newton import Minimum
from rsvm_torch.solver.native.start import if_of_use
from rsvm_torch.solver.outcomes import Outcome
from rsvm_torch.solver.problem import Guess, Problem, Settings
from rsvm_torch.solver.rows import Rows
from rsvm_torch.solver.spectrum import Spectrum, whole_spectrum
from rsvm_torch.support.arrays import (
    Array,
    beside,
    column_inner,
    indices,
    is_numpy,
    take,
    to_numpy,
)
from rsvm_torch.support.threads import threads_for

CPU_WAVE_ENTRIES, DEVICE_WAVE_ENTRIES = 2**18, 2**24  # a CPU does best within its cache
TYPICAL_RANK = 3
LEAST_RUN = 8  # its first problem starts cold
FREE_SHARE = 0.2  # a wave this narrow is mostly the interpreter's time, and beats a warm start
MOST_REDUCED_ROWS = 512  # with more, products with wide rows cost less than a basis of their span


def solve_in_waves(batch: Batch, positions: Array, settings: Settings) -> Iterator[Outcome]:
    """Solve the problems at ``positions``."""
    rows, basis = batch.rows.span(MOST_REDUCED_ROWS) or (batch.rows, None)  # where w must lie
    guess = batch.start
    if basis is not None and guess is not None:
        guess = guess._replace(U=basis[beside(batch.c, batch.sources.X)].scores(guess.U))
    rounded = basis is not None and not batch.rows.has_exact_span
    aim = settings._replace(tol=settings.tol / 2) if rounded else settings
    narrow = replace(batch, rows=rows)
    runs = _runs(narrow, positions)
    width = wave_width(narrow)
    for first in range(0, len(runs), width):
        for wave, found in _follow(narrow, runs[first : first + width], aim, guess):
            if basis is not None:
                own = beside(batch.c, batch.sources.X[wave])
                point = found.certified._replace(U=basis[own].combine(found.certified.U))
                found = found._replace(certified=point)
                if rounded:
                    with solving(narrow):
                        found = _proved(batch.problem(wave), settings, found, rows[own], basis[own])
            yield outcome(wave, *found, settings)


def _proved(
    problem: Problem, settings: Settings, found: Minimum, rows: Rows, basis: Rows
) -> Minimum:
    """A ``basis`` rounds the ``rows``, so the last certificate is made on the caller's own."""
    point = found.certified
    gamma = point.lam[:, None] * problem.c * column_inner(point.m, point.m)  # before it was shrunk
    values, vectors = whole_spectrum(rows, gamma)
    U = point.U / first_stretch(settings.tol)
    hint = Spectrum(values, basis.combine(vectors))
    again = certify(problem, U, point.m, point.lam, settings.tol, hint)
    return finish(problem, settings, Minimum(again, found.n_iter), ATTEMPTS)


def _follow(
    batch: Batch, runs: list[Array], settings: Settings, given: Guess | None
) -> Iterator[tuple[Array, Minimum]]:
    """Each wave of ``runs``, and its solutions. The shorter runs, which end first, come last."""
    history: list[tuple[Array, Guess]] = []  # the last two waves' log parameters and solutions
    for j in range(len(runs[0])):
        wave = np.array([run[j] for run in runs if j < len(run)])
        with solving(batch):
            problem = batch.problem(wave)
            place = beside(batch.c, np.log(batch.parameter[wave]))
            history = [(at[: len(wave)], take(old, indices(place))) for at, old in history[-2:]]
            guess = history[-1][1] if history else None
            if len(history) == 2:
                (first, before), (second, last) = history
                guess = extrapolated(before, last, (place - second) / (second - first))
                guess = guess._replace(U=batch.rows.agree(guess.U), lam=batch.rows.agree(guess.lam))
            elif j == 0 and given is not None:
                guess = if_of_use(problem, take(given, beside(batch.c, wave)))
            found = solve_together(problem, settings, guess)
        point = found.certified
        usable = (point.gap < 1).all()
        history = [*history, (place, Guess(point.U, point.lam, point.m))] if usable else []
        yield wave, found


def outcome(positions: Array, found: Certified, n_iter: Array, settings: Settings) -> Outcome:
    """How a native method's problems ended, with a backward pass that suits any point."""
    n_iter = to_numpy(n_iter)
    reasons = np.where(n_iter >= settings.max_iter, "max_iter", "inaccurate")
    return Outcome(positions, found, n_iter, reasons, partial(pull_back, found))


@contextmanager
def solving(batch: Batch) -> Iterator[None]:
    """BLAS threads to suit the size, and no warnings of overflow, which the methods handle."""
    with threads_for(batch.rows.product_cost(batch.margins.n_scores)), np.errstate(all="ignore"):
        try:
            yield
        except MemoryError as error:  # the rank, which no estimate can know, turned out high
            raise ProblemTooLargeError(
                f"A problem of {batch.rows.n:,} rows and {batch.rows.p:,} columns is too large: "
                f"the solver ran out of memory ({error}). Use fewer columns or a smaller batch."
            ) from None


def wave_width(batch: Batch) -> int:
    """How many problems may step together."""
    most = CPU_WAVE_ENTRIES if is_numpy(batch.c) else DEVICE_WAVE_ENTRIES
    rows = batch.rows
    size = batch.margins.n_scores + TYPICAL_RANK
    entries = size * (rows.n + rows.p) + min(rows.p, rows.most_order) ** 2
    if len(batch.blank) > 1:  # each has rows of its own
        entries += rows.n * rows.p
    return max(1, most // entries)


def _runs(batch: Batch, positions: Array) -> list[Array]:
    """The paths, cut into enough runs to fill a wave. The longest runs come first."""
    if len(positions) <= 1:
        return list(positions[:, None])
    strength = batch.parameter[positions] * (-1 if batch.budgeted else 1)
    sources = np.array(batch.sources)[:, positions]
    order = np.lexsort((strength, *sources))
    paths = np.split(positions[order], np.flatnonzero(np.diff(sources[:, order]).any(0)) + 1)
    most = wave_width(batch) // len(paths)
    free = int(FREE_SHARE * most)
    counts = (min(most, len(path), max(free, len(path) // LEAST_RUN)) for path in paths)
    cuts = (np.array_split(path, max(1, n)) for path, n in zip(paths, counts, strict=True))
    return sorted((run for cut in cuts for run in cut), key=len, reverse=True)
