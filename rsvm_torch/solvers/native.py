"""The native solver: Newton's method, compiled where the problem is small and on the CPU."""

from collections.abc import Callable
from functools import partial

from rsvm_torch.certificate import Certified
from rsvm_torch.problem import Problem, Settings
from rsvm_torch.solution import Outcome, judge
from rsvm_torch.solvers import newton
from rsvm_torch.solvers.budget_search import search_budget
from rsvm_torch.solvers.feasibility import ORDINARY, kind_of
from rsvm_torch.solvers.hard_margin import solve_hard_margin

# Up to this value of n p², the interpreter's overhead outweighs what torch's threads and conjugate
# gradients save. It also keeps a compiled solve, which Ctrl-C cannot interrupt, to seconds.
MOST_COMPILED_WORK = 5e7

# With a tiny budget on separable data the budget's multiplier can cycle; a search then takes over.
MOST_BUDGET_STEPS = 200

THINNING = 13  # a prime, so that rows stored in a short cycle of classes are still all sampled
LEAST_ROWS_PER_COLUMN = 30  # a smaller sample says too little about the whole
ROUGHLY = Settings(tol=1e-2, max_iter=40)


def runs_compiled(problem: Problem) -> bool:
    """Whether the problem goes to the compiled engine."""
    n, p = problem.X.shape
    return problem.group is None and problem.X.is_cpu and n * p * p <= MOST_COMPILED_WORK


def solve_native(
    problem: Problem, settings: Settings, on_step: Callable[[], object] | None
) -> Outcome:
    """Solve a problem whose budget, if it has one, leaves room for some loss."""
    tol, max_iter = settings.tol, settings.max_iter
    minimize = partial(_minimize, on_step=on_step)
    first_steps = min(max_iter, MOST_BUDGET_STEPS) if problem.budgeted else max_iter
    found, n_iter = minimize(problem, settings._replace(max_iter=first_steps))
    if problem.budgeted and found.gap > tol:
        found, steps = search_budget(
            problem, settings._replace(max_iter=max_iter - n_iter), found, minimize
        )
        n_iter += steps
    if found.gap > tol and problem.group is None:
        # What defeats Newton's method is nearly always a hard margin at an extreme scale.
        hard = solve_hard_margin(problem, tol)
        if hard is not None and hard.gap < found.gap:
            found = hard
    return judge(found, n_iter, tol, n_iter >= max_iter)


def _minimize(
    problem: Problem, settings: Settings, on_step: Callable[[], object] | None
) -> tuple[Certified, int]:
    if runs_compiled(problem):
        from rsvm_torch.solvers import compiled  # Numba takes a moment to import

        return compiled.minimize(problem, settings)
    return newton.minimize(problem, settings, _guess(problem, on_step), on_step)


def _guess(problem: Problem, on_step: Callable[[], object] | None) -> Certified | None:
    """The solution on a sample of a tall problem's rows, which halves the steps on all of them."""
    n, p = problem.X.shape
    if problem.group is not None or n < THINNING * LEAST_ROWS_PER_COLUMN * p:
        return None
    X, y, c, blank = (tensor[::THINNING].contiguous() for tensor in problem[:4])
    if not (c * (1 - blank)).any():
        return None
    sample = problem._replace(X=X, y=y, c=c * (problem.c.sum() / c.sum()), blank=blank)
    if kind_of(sample) != ORDINARY:
        return None
    found = _minimize(sample, ROUGHLY, on_step)[0]
    return found if found.gap <= ROUGHLY.tol else None
