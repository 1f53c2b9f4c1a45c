"""One problem's attempts share one budget of steps, and one best certificate."""

from rsvm_torch.solver.certificate import Certified
from rsvm_torch.solver.native.newton import Minimum, minimize
from rsvm_torch.solver.problem import Guess, Problem, Settings


class Run:
    """The work on one problem, from ``so_far`` on."""

    def __init__(self, problem: Problem, settings: Settings, so_far: Minimum) -> None:
        self.problem = problem
        self.settings = settings
        (self.best, self.n_iter) = so_far
        self.infeasible = False  # an attempt has shown that no classifier meets the budget

    @property
    def left(self) -> int:
        """The steps that may still be taken, or 0 if none is needed."""
        done = self.infeasible or self.best.gap[0] <= self.settings.tol
        return 0 if done else max(self.settings.max_iter - int(self.n_iter[0]), 0)

    def newton(self, problem: Problem, guess: Guess | None, tol: float, most: float) -> Certified:
        """Solve this or a related ``problem``. It counts as a step at least, so that loops end."""
        settings = self.settings._replace(tol=tol, max_iter=int(min(most, self.left)))
        found, steps = minimize(problem, settings, guess)
        self.n_iter = self.n_iter + steps.clip(min=1)
        return found

    def offer(self, latest: Certified) -> None:
        """Keep a certificate of the run's own problem, unless there is a better one."""
        self.best = latest if latest.gap[0] <= self.best.gap[0] else self.best
