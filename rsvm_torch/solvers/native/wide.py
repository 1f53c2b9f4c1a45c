"""Small wide problems, such as few-shot episodes, on which Newton's method alone is slow."""

from rsvm_torch.core.certificate import improved
from rsvm_torch.core.problem import Problem, Settings
from rsvm_torch.core.spectrum import whole_spectrum
from rsvm_torch.solvers.native.active_set import try_hard_margin
from rsvm_torch.solvers.native.interior_point import follow_central_path
from rsvm_torch.solvers.native.newton import Minimum, minimize
from rsvm_torch.support.arrays import indices, namespace

# Beyond so many rows, or rows times scores, interior-point steps cost more than they save.
MOST_INTERIOR_ROWS, MOST_INTERIOR_ORDER = 80, 400
MOST_SQUARE_RATIO = 100.0  # between two rows' squared lengths
LEAST_SHARE = 0.2  # of the rows' mean square along an axis, for a row to count as sharing that axis


def solve_wide(problem: Problem, settings: Settings) -> Minimum:
    """Try the hard margin, and then Newton's method from a start that suits the rows."""
    best, n_iter = try_hard_margin(problem, settings)
    left = indices(n_iter)[best.gap > settings.tol]
    if not len(left):
        return Minimum(best, n_iter)

    problem = problem.take(left)
    guess = None
    if _is_tiny(problem) and _have_like_lengths(problem) and not _share_an_axis(problem):
        guess, steps = follow_central_path(problem, settings.after(n_iter[left]))
        n_iter[left] += steps
    found = minimize(problem, settings.after(n_iter[left]), guess)
    n_iter[left] += found.n_iter
    return Minimum(improved(best, left, found.certified), n_iter)


def _is_tiny(problem: Problem) -> bool:
    n = problem.rows.n
    return n <= MOST_INTERIOR_ROWS and n * problem.margins.n_scores <= MOST_INTERIOR_ORDER


def _have_like_lengths(problem: Problem) -> bool:
    """The interior-point method starts all rows at one scale."""
    squares = namespace(problem.c).einsum("bii->bi", problem.rows.kernel())
    return bool((squares[:, :, None] <= MOST_SQUARE_RATIO * squares[:, None]).all())


def _share_an_axis(problem: Problem) -> bool:
    """Whether all rows reach along their top principal axis, as they do with a constant column.

    ``V`` then gives each of them a spread, which keeps it off the kink.
    """
    axis = whole_spectrum(problem.rows, problem.c).vectors[:, :1]
    squares = problem.rows.scores(axis)[:, 0] ** 2
    mean = problem.sum(squares) / problem.total_weight()
    is_off = (squares < LEAST_SHARE * mean[:, None]) & (problem.c > 0)
    return not is_off.any()
