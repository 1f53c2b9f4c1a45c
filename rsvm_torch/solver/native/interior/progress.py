"""Step a batch of problems until each has stopped."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from rsvm_torch.solver.problem import Settings
from rsvm_torch.support.arrays import Array, chosen, indices, is_numpy, namespace, put, take
from rsvm_torch.support.graphs import replayed


class Progress(NamedTuple):
    """Where each problem is."""

    point: Any  # a named tuple of arrays
    error: Array
    aim: Array
    running: Array
    n_iter: Array

    @classmethod
    def at(cls, start: Any, aim: Array) -> "Progress":
        """Before the first step."""
        ones = namespace(aim).ones_like(aim)
        return cls(start, ones, aim, ones > 0, 0 * indices(ones))

    def after(self, point: Any, error: Array) -> "Progress":
        """A problem stops at its ``aim``, or before a step that broke down. It then stays put."""
        moves = self.running & (error < math.inf)
        point = chosen(moves, point, self.point)
        error = namespace(error).where(moves, error, self.error)
        running = moves & (error > self.aim)
        return Progress(point, error, self.aim, running, self.n_iter + self.running)


class Stage(NamedTuple):
    """One kind of step. It seldom needs fewer than the least, so a device is not asked sooner."""

    step: Callable[[Any, Progress], Progress]
    least_steps: int
    most_steps: int


class Stepper:
    """Runs the stages of one solve, which share ``max_iter``."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.left = settings.max_iter

    def run(self, stage: Stage, fixed: Any, progress: Progress) -> Progress:
        """Whether any problem is still running is all that the host asks of a device.

        A device steps every problem, so that the shapes stay the same. A CPU saves that work.
        """
        for taken in range(1, min(stage.most_steps, self.left) + 1):
            which = progress.running
            if is_numpy(which) and which.any() and not which.all():
                moved = stage.step(take(fixed, which), take(progress, which))
                progress = put(progress, which, moved)
            else:
                progress = replayed(stage.step, fixed, progress)
            self.left -= 1
            self.settings.count_step()
            if taken >= stage.least_steps and not progress.running.any():
                break
        return progress
