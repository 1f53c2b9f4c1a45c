"""Newton's method on ``w`` and a low-rank ``factor``, for several problems in step.

Each problem has its own multipliers, rank, step length and certificate, and leaves when it is done.
"""

import math
from typing import NamedTuple

from rsvm_torch.solver.certificate import Certified, certify, first_stretch, improved, uncertified
from rsvm_torch.solver.native import smoothing
from rsvm_torch.solver.native.hessian import LEAST_RIDGE, Hessian, row_curvature
from rsvm_torch.solver.native.line_search import line_search
from rsvm_torch.solver.native.linear_system import LinearSystem
from rsvm_torch.solver.native.rank import is_in_doubt, reweighted
from rsvm_torch.solver.native.start import cold_start, warm_start
from rsvm_torch.solver.native.stopping import first_progress, is_due, recorded
from rsvm_torch.solver.problem import Guess, Problem, Settings
from rsvm_torch.solver.spectrum import (
    SPARE,
    can_decompose,
    leading_spectrum,
    random_vectors,
    whole_spectrum,
)
from rsvm_torch.support.arrays import TINY, Array, indices, inner, namespace, take

NEAR = 0.3  # multipliers move only once a step gains less than this share of the objective
# After a step of at least the FULL length, the gains are expected to keep falling at their last
# rate; after a shorter one, LABOURED times its gain is taken to be left. FAST is an easy time.
FULL, LABOURED, FAST = 0.7, 3.0, 0.3
LATE = 30.0  # times the aim, for the distance that the next update is expected to find
SETTLED = 1e-2  # below this share of gain, a problem with no row near the kink needs no smoothing
FAR = 1e-2  # a step that gains this share leaves the columns' lengths well off
WORTH_A_COLUMN = 0.03  # a new column must gain this share of what the last step did
LEAST_DAMPING, MOST_DAMPING = 3e-4, 0.3  # the ridge, as a multiple of the relative gradient
LOOSEST, TIGHTEST = 0.1, 0.01  # the accuracy of Newton's direction, unless it is to polish
BLOCKED = 0.01  # a step shorter than this has hit a kink
SHORT, CRAWLING = 0.2, 0.05  # so has a short one, once a run of them has raised the damping so far
SEARCH_ROUNDS = 4  # for eigenvectors that a failed certificate may have been missing


class Minimum(NamedTuple):
    """The best certificate of each problem, and its steps."""

    certified: Certified
    n_iter: Array


def minimize(problem: Problem, settings: Settings, guess: Guess | None = None) -> Minimum:
    """Iterate until each certificate proves ``tol``, or no more can be gained."""
    state = _State(problem, settings, guess)
    while True:
        state.update_multipliers()
        state.update_rank()
        state.update_spectrum()
        state.update_gradient()
        state.certify_and_retire()
        if not len(state.positions):
            return Minimum(state.best, state.n_iter)
        state.step(*state.direction())
        settings.count_step()


class _State:
    """The problems that are still running. ``best`` and ``n_iter`` cover the others too."""

    gamma: Array
    slope: Array  # half the gradient of Σ c_i z_i
    gradient: Array  # half that of the function

    def __init__(self, problem: Problem, settings: Settings, guess: Guess | None) -> None:
        self.xp = namespace(problem.c)
        self.settings = settings
        self.given = problem
        self.problem = live = _without_blank_rows(problem)
        start = cold_start(live) if guess is None else warm_start(live, guess)
        self.duals, self.point, self.spectrum = start
        self.progress = first_progress(problem.parameter, settings, LEAST_DAMPING)
        self.best = uncertified(problem)
        self.positions = indices(problem.c)
        self.n_iter = 0 * self.positions
        self.steps = 0
        self.whole = can_decompose(problem.rows, self.point.U.shape[1])
        self.searching = guess is not None

    def update_multipliers(self) -> None:
        """Once less is left to gain than an update would cost, the update is the better move.

        A lower floor speeds the multipliers up, but sharpens the kinks. So it falls only where
        they would otherwise be late, and Newton's method is having an easy time.
        """
        if not self.steps:
            return
        problem = self.problem
        point = self.point
        (gain, rate, *_) = self.progress
        distance = smoothing.dual_distance(problem, self.duals, point)
        self.progress = self.progress._replace(distance=distance)
        enough = self.progress.aim * point.size
        due = (distance > enough) & (rate * gain < distance) & (gain < NEAR * point.size)
        due = problem.rows.agree(due)
        if due.any():
            late = distance * distance / self.duals.last_distance > LATE * enough
            lower = problem.rows.agree(late & ((rate < FAST) | (gain < distance)))
            settled = problem.rows.agree(due & (gain < SETTLED * point.size))
            q = point.q - self.duals.row_floor
            duals = smoothing.tightened(problem, self.duals, point, distance, due, lower)
            self.duals = duals._replace(floor=smoothing.needed(problem, duals.floor, q, settled))
            self.point = smoothing.evaluate(problem, self.duals, point.U, point.scores, point.r)

    def update_rank(self) -> None:
        """Near the optimum Newton's own step weighs the columns, unless lam or the rank moves."""
        point, gain = self.point, self.progress.gain
        far = self.xp.maximum(gain, self.progress.distance) > FAR * point.size
        if self.problem.budgeted or self.problem.rows.any(far | is_in_doubt(point, self.spectrum)):
            least_gain = WORTH_A_COLUMN * gain + 1e-10 * point.noise
            self.point = reweighted(self.problem, self.duals, point, self.spectrum, least_gain)

    def update_spectrum(self) -> None:
        """At the optimum the columns of ``factor`` are eigenvectors, so they join the search."""
        rows, point, K = self.problem.rows, self.point, self.problem.margins.n_scores
        self.gamma = point.lam[:, None] * self.problem.c * point.t2
        searching = self.searching
        self.searching = False
        if self.whole:
            self.spectrum = whole_spectrum(rows, self.gamma)
            return
        rank = point.U.shape[1] - K
        size = rank + rank // 2 + SPARE
        start = [point.factor, self.spectrum.vectors[:, :size]]
        fresh = size - start[1].shape[1] + searching
        start.append(random_vectors(self.gamma, fresh, rows.p, seed=2 + self.steps))
        rounds = SEARCH_ROUNDS if searching else 1
        vectors = self.xp.concat(start, axis=1)
        self.spectrum = leading_spectrum(rows, self.gamma, vectors, size, rounds)

    def update_gradient(self) -> None:
        problem, point = self.problem, self.point
        slopes = smoothing.loss_slopes(point.r, point.along, point.m, point.t2)
        slopes *= problem.c[:, None]
        self.slope = problem.rows.combine(slopes)
        self.gradient = point.U + point.lam[:, None, None] * self.slope

    def certify_and_retire(self) -> None:
        """Certify the problems that look solved or can go no further, and let those go that are."""
        rows, settings = self.problem.rows, self.settings
        self.progress, due, last = is_due(
            self.progress, self.point, self.gradient, self.spectrum, settings
        )
        last = rows.agree(last | (self.steps >= settings.max_iter))
        due = rows.agree(due) | last
        if not due.any():
            return
        positions = self.positions[due]
        point = self.point if due.all() else take(self.point, due)
        problem = self.given if len(positions) == len(self.n_iter) else self.given.take(positions)
        hint = self.spectrum if due.all() else take(self.spectrum, due)
        m = smoothing.dual_point(problem, point, first_stretch(settings.tol))
        latest = certify(problem, point.U, m, point.lam, settings.tol, hint)
        # The turned dual point can be rebuilt from w and gamma; if it keeps failing, use our own.
        again = (self.best.gap[positions] < math.inf) | last[due]
        if m.shape[1] > 1 and (again & (latest.gap > settings.tol)).any():
            plain = certify(problem, point.U, point.m, point.lam, settings.tol, hint)
            latest = improved(latest, indices(positions), plain)
        self.progress = recorded(self.progress, due, latest.gap, self.best.gap[positions])
        self.best = improved(self.best, positions, latest)
        self.n_iter[positions] = self.steps
        self.searching = bool((latest.gap > settings.tol).any())
        self._keep(~last & (self.best.gap[self.positions] > settings.tol))

    def direction(self) -> tuple[Array, Array]:
        """Newton's direction, and the gain that it promises."""
        xp, problem, point, gradient = self.xp, self.problem, self.point, self.gradient
        rows = problem.rows
        relative = xp.sqrt(inner(gradient, gradient) / (point.size + TINY)).clip(max=1.0)
        border = None
        if problem.budgeted:
            stiffness = smoothing.budget_curvature(self.duals, point)
            border = self.slope * xp.sqrt(2 * stiffness)[:, None, None]
        beta = point.lam[:, None] * problem.c / point.q
        curvature = row_curvature(point.r, point.along, point.m, beta, self.gamma)
        ridge = (self.progress.damping * relative).clip(min=LEAST_RIDGE)
        hessian = Hessian(rows, curvature, self.gamma, self.spectrum, ridge, border)
        accuracy = xp.sqrt(relative).clip(0 if self.settings.polish else TIGHTEST, LOOSEST)
        solved = LinearSystem(hessian).solve(-gradient, accuracy)
        self.whole = self.whole or can_decompose(rows, point.U.shape[1], solved.n_steps)
        direction = rows.agree(xp.where(xp.isfinite(solved.solution), solved.solution, 0.0))
        return direction, rows.agree(-inner(direction, gradient))

    def step(self, direction: Array, gain: Array) -> None:
        """Move; damp the next direction if this one overshot, and soften a blocked function."""
        problem, damping = self.problem, self.progress.damping
        self.point, length = line_search(problem, self.duals, self.point, direction, gain)
        length = self.xp.where(gain > 0, length, 0.0)
        rate = gain / self.xp.minimum(self.progress.gain, self.point.size)
        rate = self.xp.where(length >= FULL, rate.clip(max=LABOURED), LABOURED)
        damping = self.xp.where(length < 1, 4 * damping, damping / 4)
        blocked = (length < BLOCKED) | (length < SHORT) & (damping > CRAWLING)
        damping = self.xp.where(blocked, damping.clip(max=CRAWLING / 16), damping)
        damping = damping.clip(LEAST_DAMPING, MOST_DAMPING)
        self.progress = self.progress._replace(gain=gain, rate=rate, damping=damping)
        if blocked.any() or self.searching:  # new scores shed their rounding error
            self.duals = smoothing.softened(self.duals, blocked)
            U = self.point.U
            self.point = smoothing.evaluate(problem, self.duals, U, problem.rows.scores(U))
        self.steps += 1

    def _keep(self, running: Array) -> None:
        self.positions = self.positions[running]
        if running.all() or not running.any():
            return
        self.problem = self.problem.take(indices(running)[running])
        self.duals = take(self.duals, running)
        self.point = take(self.point, running)
        self.spectrum = take(self.spectrum, running)
        self.progress = take(self.progress, running)
        self.gamma = self.gamma[running]
        self.slope = self.slope[running]
        self.gradient = self.gradient[running]


def _without_blank_rows(problem: Problem) -> Problem:
    """Rows of zeros add a constant, which would hide the progress on the others."""
    forced = problem.sum(problem.blank) if problem.budgeted else 0.0
    return problem._replace(c=problem.c * (1 - problem.blank), parameter=problem.parameter - forced)
