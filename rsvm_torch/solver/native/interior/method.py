"""Try the hard margin, or else follow the central path and polish; then prove the result."""

from rsvm_torch.solver.certificate import certify
from rsvm_torch.solver.native.interior import central_path, hard_margin, polishing
from rsvm_torch.solver.native.interior.conditions import pull, size
from rsvm_torch.solver.native.interior.derivative import Optimum
from rsvm_torch.solver.native.interior.progress import Progress, Stage, Stepper
from rsvm_torch.solver.native.interior.sample_space import (
    SampleSpace,
    Span,
    in_sample_space,
    span_of,
)
from rsvm_torch.solver.problem import Problem, Settings
from rsvm_torch.solver.spectrum import Spectrum, decompose
from rsvm_torch.support.arrays import Array, chosen, namespace, zeros
from rsvm_torch.support.linear_algebra import is_definite, shifted

# The path is left at the first of these errors, from which the active margins and the rank are
# nearly always clear. Where polishing fails from there, the path is followed on to the second.
NEAR = (3e-4, 1e-7)
AIM = 0.1  # times tol, for the polished error; the certificate gives away up to half of tol


def _exchange(data: SampleSpace, progress: Progress) -> Progress:
    return progress.after(*hard_margin.exchange(data, progress.point, progress.error))


def _advance(path: central_path.Path, progress: Progress) -> Progress:
    return progress.after(*central_path.advance(path, progress.point))


def _polish(data: SampleSpace, progress: Progress) -> Progress:
    return progress.after(*polishing.polish(data, progress.point, progress.error, progress.aim))


# Each usually takes about a third of its most steps.
EXCHANGE = Stage(_exchange, least_steps=2, most_steps=12)
ADVANCE = Stage(_advance, least_steps=4, most_steps=25)
POLISH = Stage(_polish, least_steps=1, most_steps=12)


def solve_interior(
    problem: Problem, settings: Settings, follow_path: bool
) -> tuple[Optimum, Array] | None:
    """Each problem's point and certificate, whose gap may miss ``tol``; and its steps.

    Unless it may ``follow_path``, it gives ``None`` where a hard margin is not worth trying.
    """
    span = span_of(problem)
    data = in_sample_space(problem, span)
    aim = namespace(data.Z).full_like(problem.parameter, AIM * min(settings.tol, NEAR[0]))
    stepper = Stepper(settings)
    best = _try_hard_margin(data, aim, stepper) if problem.rows.n <= problem.rows.p else None
    if follow_path and (best is None or not _is_solved(best)):
        best = _follow_path(data, aim, stepper, best)
    if best is None:
        return None
    return _certified(problem, span, data, best, settings.tol), best.n_iter


def _try_hard_margin(data: SampleSpace, aim: Array, stepper: Stepper) -> Progress | None:
    """A batch takes its steps only if the start promises a hard margin in every problem."""
    start = hard_margin.start(data)
    if not is_definite(hard_margin.as_iterate(data, start).S).all():
        return None
    progress = stepper.run(EXCHANGE, data, Progress.at(start, aim))
    point = hard_margin.as_iterate(data, progress.point)
    error = namespace(aim).where(is_definite(shifted(point.S, aim)), progress.error, 1.0)
    return progress._replace(point=point, error=error)


def _follow_path(
    data: SampleSpace, aim: Array, stepper: Stepper, best: Progress | None
) -> Progress:
    """Solve the problems that ``best`` has not."""
    path, point = central_path.start(data)
    on_path = Progress.at(point, aim)
    best = best or on_path
    for near in NEAR:
        unsolved = best.error > aim
        on_path = on_path._replace(aim=0 * aim + near, running=unsolved, n_iter=best.n_iter)
        on_path = stepper.run(ADVANCE, path, on_path)
        best = chosen(unsolved, on_path._replace(aim=aim, running=on_path.error <= near), best)
        best = stepper.run(POLISH, data, best)
        if _is_solved(best):
            break
    return best


def _certified(
    problem: Problem, span: Span, data: SampleSpace, best: Progress, tol: float
) -> Optimum:
    """The proof is made on the caller's own rows, so it does not rest on the ``span``."""
    point = best.point
    w = problem.rows.combine(pull(data, point) * (1 - data.idle)[:, None])
    factor = _factor(problem, point.V, least=best.aim * size(data, point))
    U = namespace(w).concat([w, span.widened(factor, problem)], axis=1)
    # The certificate chooses how far to shrink γ as if S were singular along every direction.
    worst = Spectrum(1 + 2 * best.aim[:, None], zeros(U, len(U), 1, problem.rows.p))
    found = certify(problem, U, point.m, problem.parameter, tol, worst)
    return Optimum(span, data, point._replace(V=factor.mT @ factor), found)


def _is_solved(progress: Progress) -> bool:
    return bool((progress.error <= progress.aim).all())


def _factor(problem: Problem, V: Array, least: Array) -> Array:
    """``(B, k, d)`` the transposed factor of ``V``, with only the eigenvalues above ``least``."""
    values, vectors = decompose(problem.rows, V)
    counts = values > least[:, None]
    rank = int(counts.sum(1).max())
    lengths = namespace(values).sqrt(values * counts)
    return lengths[:, :rank, None] * vectors[:, :rank]
