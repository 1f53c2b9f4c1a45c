"""Step a batch of problems until each has stopped."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from rsvm_torch.solver.problem import Settings
from rsvm_torch.support.arrays import Array, chosen, indices, is_numpy, namespace, put, take
from rsvm_torch.support.graphs import Launcher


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

    def __init__(self, settings: Settings, launcher: Launcher) -> None:
        self.settings = settings
        self.launcher = launcher
        self.left = settings.max_iter

    def run(self, stage: Stage, fixed: Any, progress: Progress) -> Progress:
        """Whether any problem is still running is all that the host asks of a device.

        A device steps every problem, so that the shapes stay the same. A CPU saves that work.
        """
        first = self.left
        if not first:
            return progress

        def is_last(progress: Progress) -> bool:
            self.left -= 1
            self.settings.count_step()
            taken = first - self.left
            if not self.left or taken == stage.most_steps:
                return True
            return taken >= stage.least_steps and not progress.running.any()

        step = partial(_step_those_running, stage) if is_numpy(progress.aim) else stage.step
        return self.launcher.repeat(step, fixed, progress, is_last)


def _step_those_running(stage: Stage, fixed: Any, progress: Progress) -> Progress:
    which = progress.running
    if which.all() or not which.any():
        return stage.step(fixed, progress)
    return put(progress, which, stage.step(take(fixed, which), take(progress, which)))
