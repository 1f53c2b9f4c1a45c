"""Newton's method from the best start at hand, and what to try where it fails."""

from collections.abc import Callable

from rsvm_torch.core.certificate import improved
from rsvm_torch.core.problem import Problem, Settings
from rsvm_torch.solvers.native.budget_search import search_budget
from rsvm_torch.solvers.native.hard_margin import by_active_set, has_small_system
from rsvm_torch.solvers.native.newton import Minimum, minimize
from rsvm_torch.solvers.native.start import Guess
from rsvm_torch.support.arrays import indices, namespace, take

MOST_WARM_STEPS = 60  # a start that needs more was worse than none
# With a tiny budget on separable data the budget's multiplier can cycle; a search then takes over.
MOST_BUDGET_STEPS = 80

THINNING = 13  # a prime, so that rows stored in a short cycle of classes are still all sampled
LEAST_ROWS_PER_COLUMN = 30  # a smaller sample says too little about the whole
LEAST_SAMPLE = 1000  # below this a step on the sample is no quicker
ROUGHLY = Settings(tol=1e-2, max_iter=40)


def solve_together(
    problem: Problem, settings: Settings, guess: Guess | None, on_step: Callable[[], object] | None
) -> Minimum:
    """Solve problems whose budgets, if they have them, leave room for some loss."""
    guess = _from_a_sample(problem, on_step) if guess is None else guess
    most = settings.max_iter
    if guess is not None or problem.budgeted:
        most = min(most, MOST_BUDGET_STEPS if guess is None else MOST_WARM_STEPS)
    best, n_iter = minimize(problem, settings._replace(max_iter=most), guess, on_step)
    for position in indices(n_iter)[best.gap > settings.tol][:, None]:
        alone = problem.take(position)
        found = Minimum(take(best, position), n_iter[position])
        found = _try_again(alone, settings, found, guess is not None, on_step)
        best, n_iter[position] = improved(best, position, found.certified), found.n_iter
    return Minimum(best, n_iter)


def _try_again(
    problem: Problem,
    settings: Settings,
    found: Minimum,
    was_warm: bool,
    on_step: Callable[[], object] | None,
) -> Minimum:
    """A cold start, then a search on ``lam``, then the hard margin, for as long as none works."""
    first, tol = indices(problem.c), settings.tol
    if was_warm and (left := settings.max_iter - int(found.n_iter[0])) > 0:
        most = min(left, MOST_BUDGET_STEPS) if problem.budgeted else left
        cold, steps = minimize(problem, settings._replace(max_iter=most), None, on_step)
        found = Minimum(improved(found.certified, first, cold), found.n_iter + steps)
    if problem.budgeted:
        found = search_budget(problem, settings, found, on_step)
    # What defeats Newton's method is nearly always a hard margin at an extreme scale.
    failed = found.certified.gap[0] > tol and has_small_system(problem)
    if failed and (hard := by_active_set(problem, tol)) is not None:
        found = found._replace(certified=improved(found.certified, first, hard))
    return found


def _from_a_sample(problem: Problem, on_step: Callable[[], object] | None) -> Guess | None:
    """The solution on a sample of a tall problem's rows, which halves the steps on all of them."""
    rows, xp, K = problem.rows, namespace(problem.c), problem.margins.n_scores
    least = max(LEAST_ROWS_PER_COLUMN * max(rows.p, K), LEAST_SAMPLE)
    if not rows.whole or rows.n < THINNING * least:
        return None
    some = (slice(None), slice(None, None, THINNING))
    c, blank = problem.c[some], problem.blank[some]
    c = c * (problem.total_weight() / c.sum(1))[:, None]
    sample = problem._replace(
        rows=rows.every(THINNING), margins=problem.margins[some], c=c, blank=blank
    )
    forced = sample.sum(blank)
    room = sample.budget > forced if problem.budgeted else sample.sum(1 - blank) > 0
    if not (room & xp.isfinite(forced)).all():
        return None
    found = minimize(sample, ROUGHLY, _from_a_sample(sample, on_step), on_step).certified
    return Guess(found.U, found.lam) if (found.gap <= ROUGHLY.tol).all() else None
