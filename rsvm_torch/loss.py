"""The closed forms of the conic loss. Portable: see ``arrays.py``."""

from rsvm_torch.arrays import Array, column_inner


def positive(x: Array) -> Array:
    """``max(x, 0)`` for finite ``x``."""
    return x * (x > 0)


def row_loss(shortfall: Array, s: Array) -> Array:
    """The best ``z = r² / (r² + s)`` of Theorem 2, with ``r = max(shortfall, 0)`` and 0/0 = 0."""
    squared = shortfall * shortfall * (shortfall > 0)
    return squared / (squared + s + (squared == 0))


def capped_loss(shortfall: Array, width: Array) -> Array:
    """Proposition 1's loss over λ: a parabola that reaches 1 at ``width = sqrt(λ/γ)``, then 1."""
    share = (shortfall / width).clip(0, 1)
    return share * (2 - share)


def scale_factor(U: Array, ratio: float) -> Array:
    """A copy of ``U``, or of its scores, with every row but that of ``w`` times ``ratio``."""
    result = U * 1.0
    rest = result[1:]
    rest *= ratio
    return result


def shortfall_and_spread(scores: Array, y: Array) -> tuple[Array, Array]:
    """``1 - y_i x_i'w`` and ``s_i = x_i'V x_i``, from ``scores = U X'``.

    ``U`` is ``(1 + k, p)``: its first row is ``w`` and the others are the columns of ``factor``.
    """
    return 1.0 - y * scores[0], column_inner(scores[1:], scores[1:])
