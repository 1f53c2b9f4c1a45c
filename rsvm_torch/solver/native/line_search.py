"""How far to go along Newton's direction, for each problem on its own."""

import math

from rsvm_torch.solver.native.smoothing import Multipliers, Point, evaluate
from rsvm_torch.solver.problem import Problem
from rsvm_torch.support.arrays import Array, namespace

# Goldstein's conditions, on what a step saves as a multiple of its length times the promised gain.
# That is 1 at the minimum of a parabola. The upper limit matters at a margin: a step that stopped
# short of it would leave the next direction just as blind to it.
LEAST_SAVING, MOST_SAVING = 0.5, 1.3
CLOSE = 0.1  # a bracket this narrow, relative to its end, is not split again
MOST_TRIALS = 40


def line_search(
    problem: Problem, duals: Multipliers, point: Point, direction: Array, gain: Array
) -> tuple[Point, Array]:
    """Double a step that is too short and halve one that is too long, then bisect.

    Returns the new point and the length, which is zero where no step gains.
    """
    xp = namespace(gain)
    rows = problem.rows
    moved = rows.scores(direction)

    def at(length: Array) -> Point:
        step = length[:, None, None]
        return evaluate(problem, duals, point.U + step * direction, point.scores + step * moved)

    length = xp.ones_like(gain)
    low = xp.zeros_like(gain)
    high = xp.full_like(gain, math.inf)
    for _ in range(MOST_TRIALS):
        trial = at(length)
        saved = point.value - trial.value
        promised = length * gain
        long = rows.agree(~(saved >= LEAST_SAVING * promised - point.noise))
        short = rows.agree(saved > MOST_SAVING * promised + 100 * point.noise)
        short &= length < (1 - CLOSE) * high
        if not (long | short).any():
            return trial, length
        low = xp.where(short, length, low)
        high = xp.where(long, length, high)
        split = xp.where(low < (1 - CLOSE) * high, (low + high) / 2, low)
        length = xp.where(long | short, xp.where(high < math.inf, split, 2 * low), length)
    length = xp.where(long | short, low, length)
    return at(length), length
