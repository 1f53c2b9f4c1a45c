"""Newton's method from the best start at hand, and in what order to go on where it fails."""

import math
from collections.abc import Callable

from rsvm_torch.solver.certificate import improved, uncertified
from rsvm_torch.solver.native.budget_search import search_budget
from rsvm_torch.solver.native.hard_margin import by_active_set, by_raising_lam
from rsvm_torch.solver.native.newton import Minimum, minimize
from rsvm_torch.solver.native.run import Run
from rsvm_torch.solver.problem import Guess, Problem, Settings
from rsvm_torch.support.arrays import indices, namespace, take

MOST_WARM_STEPS = 40  # a start that needs more was worse than none
# With a tiny budget on separable data the budget's multiplier can cycle; a search then takes over.
MOST_BUDGET_STEPS = 80

THINNING = 13  # a prime, so that rows stored in a short cycle of classes are still all sampled
LEAST_ROWS_PER_COLUMN = 30  # a smaller sample says too little about the whole
LEAST_SAMPLE = 1000  # below this a step on the sample is no quicker
ROUGH_TOL, ROUGH_STEPS = 1e-2, 40  # the solution on a sample is only a start


def _cold(run: Run) -> None:
    run.offer(run.newton(run.problem, None, run.settings.tol, _most_cold_steps(run.problem)))


Attempts = tuple[Callable[[Run], None], ...]
# What defeats Newton's method is nearly always a hard margin at an extreme scale.
AFTER_A_COLD_START = (search_budget, by_active_set)
ATTEMPTS = (_cold, *AFTER_A_COLD_START)
HARD_MARGIN_ATTEMPTS = (by_active_set, by_raising_lam)


def solve_together(problem: Problem, settings: Settings, guess: Guess | None) -> Minimum:
    """Solve problems whose budgets, if they have them, leave room for some loss."""
    guess = _from_a_sample(problem, settings) if guess is None else guess
    most = min(settings.max_iter, _most_cold_steps(problem) if guess is None else MOST_WARM_STEPS)
    found = minimize(problem, settings._replace(max_iter=int(most)), guess)
    untried = AFTER_A_COLD_START if guess is None else ATTEMPTS
    return finish(problem, settings, found, untried)


def finish(problem: Problem, settings: Settings, found: Minimum, attempts: Attempts) -> Minimum:
    """Give each problem that is not yet proved the ``attempts``, on its own."""
    best, n_iter = found
    for at in indices(n_iter)[best.gap > settings.tol][:, None]:
        run = _tried(Run(problem.take(at), settings, Minimum(take(best, at), n_iter[at])), attempts)
        best = improved(best, at, run.best)
        n_iter[at] = run.n_iter
    return Minimum(best, n_iter)


def solve_hard_margin(problem: Problem, settings: Settings) -> Minimum | None:
    """Solve a problem whose budget allows no loss; ``None`` if no classifier meets every margin."""
    nothing = Minimum(uncertified(problem), 0 * indices(problem.c))
    run = _tried(Run(problem, settings, nothing), HARD_MARGIN_ATTEMPTS)
    return None if run.infeasible else Minimum(run.best, run.n_iter)


def _tried(run: Run, attempts: Attempts) -> Run:
    for attempt in attempts:
        if run.left:
            attempt(run)
    return run


def _most_cold_steps(problem: Problem) -> float:
    return MOST_BUDGET_STEPS if problem.budgeted else math.inf


def _from_a_sample(problem: Problem, settings: Settings) -> Guess | None:
    """The solution on a sample of a tall problem's rows, which halves the steps on all of them."""
    rows = problem.rows
    xp = namespace(problem.c)
    K = problem.margins.n_scores
    least = max(LEAST_ROWS_PER_COLUMN * max(rows.p, K), LEAST_SAMPLE)
    if not rows.whole or rows.n < THINNING * least:
        return None
    some = (slice(None), slice(None, None, THINNING))
    c = problem.c[some]
    blank = problem.blank[some]
    c = c * (problem.total_weight() / c.sum(1))[:, None]
    sample = problem._replace(
        rows=rows.every(THINNING), margins=problem.margins[some], c=c, blank=blank
    )
    forced = sample.sum(blank)
    room = sample.budget > forced if problem.budgeted else sample.sum(1 - blank) > 0
    if not (room & xp.isfinite(forced)).all():
        return None
    roughly = Settings(ROUGH_TOL, min(ROUGH_STEPS, settings.max_iter), on_step=settings.on_step)
    found = minimize(sample, roughly, _from_a_sample(sample, settings)).certified
    return Guess(found.U, found.lam) if (found.gap <= ROUGH_TOL).all() else None
