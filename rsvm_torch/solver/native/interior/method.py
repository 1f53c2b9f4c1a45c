"""Try the hard margin, or else follow the central path and polish; then prove the result."""

from rsvm_torch.solver.certificate import Certified
from rsvm_torch.solver.native.interior import central_path, hard_margin, polishing
from rsvm_torch.solver.native.interior.derivative import Optimum
from rsvm_torch.solver.native.interior.progress import Progress, Stage, Stepper
from rsvm_torch.solver.native.interior.proof import proved
from rsvm_torch.solver.native.interior.sample_space import (
    SampleSpace,
    Span,
    in_sample_space,
    span_of,
)
from rsvm_torch.solver.problem import Problem, Settings
from rsvm_torch.support.arrays import Array, chosen, namespace
from rsvm_torch.support.graphs import launcher_for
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
) -> tuple[Certified, Optimum, Array] | None:
    """Each problem's certificate, whose gap may miss ``tol``; its point; and its steps.

    Unless it may ``follow_path``, it gives ``None`` where a hard margin is not worth trying.
    """
    launcher = launcher_for(problem.c, problem, settings.tol)
    span, data, aim = launcher.call(_prepared, problem, settings.tol)
    stepper = Stepper(settings, launcher)
    best = _try_hard_margin(data, aim, stepper) if problem.rows.n <= problem.rows.p else None
    if follow_path and (best is None or not _is_solved(best)):
        best = _follow_path(data, aim, stepper, best)
    if best is None:
        return None
    return *proved(problem, span, data, best, settings.tol, launcher), best.n_iter


def _prepared(problem: Problem, tol: float) -> tuple[Span, SampleSpace, Array]:
    span = span_of(problem)
    aim = namespace(problem.c).full_like(problem.parameter, AIM * min(tol, NEAR[0]))
    return span, in_sample_space(problem, span), aim


def _try_hard_margin(data: SampleSpace, aim: Array, stepper: Stepper) -> Progress | None:
    """A batch takes its steps only if the start promises a hard margin in every problem."""
    progress, is_promising = stepper.launcher.call(_before_exchange, data, aim)
    if not is_promising.all():
        return None
    return stepper.launcher.call(_after_exchange, data, stepper.run(EXCHANGE, data, progress))


def _before_exchange(data: SampleSpace, aim: Array) -> tuple[Progress, Array]:
    start = hard_margin.start(data)
    return Progress.at(start, aim), is_definite(hard_margin.as_iterate(data, start).S)


def _after_exchange(data: SampleSpace, progress: Progress) -> Progress:
    point = hard_margin.as_iterate(data, progress.point)
    is_optimal = is_definite(shifted(point.S, progress.aim))
    error = namespace(is_optimal).where(is_optimal, progress.error, 1.0)
    return progress._replace(point=point, error=error)


def _follow_path(
    data: SampleSpace, aim: Array, stepper: Stepper, best: Progress | None
) -> Progress:
    """Solve the problems that ``best`` has not."""
    products, point = stepper.launcher.call(central_path.start, data)
    path = central_path.Path(data, products)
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


def _is_solved(progress: Progress) -> bool:
    return bool((progress.error <= progress.aim).all())
