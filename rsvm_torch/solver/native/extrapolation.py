"""Predict the next solution on a path from the last two."""

from rsvm_torch.solver.problem import Guess
from rsvm_torch.support.arrays import Array, inner, namespace, padded

MOST_STRIDE = 2.0  # times the last step
MOST_MOVE = 0.3  # of U; over a longer step the path is no straight line


def extrapolated(before: Guess, last: Guess, stride: Array) -> Guess:
    """Go on from ``last`` by ``stride`` times the step that led to it, where that step is short."""
    assert before.m is not None and last.m is not None
    xp = namespace(last.U)
    K = last.m.shape[1]
    size = max(before.U.shape[1], last.U.shape[1])
    old = padded(before.U, size)
    new = padded(last.U, size)
    left, _, right = xp.linalg.svd(new[:, K:] @ old[:, K:].mT)  # a factor is free to rotate
    move = new - xp.concat([old[:, :K], left @ right @ old[:, K:]], axis=1)
    short = (stride <= MOST_STRIDE) & (inner(move, move) <= MOST_MOVE**2 * inner(new, new))
    stride = xp.where(short, stride, 0.0)
    each = stride[:, None, None]
    lam = last.lam * (last.lam / before.lam) ** stride
    return Guess(new + each * move, lam, last.m + each * (last.m - before.m))
