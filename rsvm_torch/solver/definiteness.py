"""Prove that ``S = I - G ≻ 0``, with ``G = Σ γ_i x_i x_i'``, and bound ``tr R S⁻¹ R'`` from above.

Cholesky does both wherever a matrix of order ``min(n, p)`` is affordable. Elsewhere the proof uses
only products with ``X``, and a random vector; ``docs/method.md`` derives it.
"""

import math
from collections.abc import Callable

from rsvm_torch.solver.rows import Rows
from rsvm_torch.solver.spectrum import decompose, random_vectors
from rsvm_torch.support.arrays import Array, column_inner, inner, namespace
from rsvm_torch.support.linear_algebra import add_to_diagonal, solve_definite

FAILURE_PROBABILITY = 1e-13  # of one test; a solve would need 10,000 tests to reach 1e-9
SEED = 1  # not that of the vectors from which the spectrum is found
REST_ROOM = 1 / 8  # the rest of S must clear this share of its smallest eigenvalue's estimate
MOST_LANCZOS_STEPS = 600  # enough for a gap of 1e-3 below the deflated eigenvalues


def inverse_form(rows: Rows, gamma: Array, R: Array, leading: Array) -> Array:
    """``(B,)`` at least ``tr R S⁻¹ R'``, or NaN where ``S`` is not proved definite.

    ``leading`` estimates the top eigenvectors of ``G``. A poor estimate can only make a proof fail.
    """
    if rows.whole and rows.n < rows.p and rows.n <= rows.most_order:
        return _by_cholesky_of_the_kernel(rows, gamma, R)
    if rows.p <= rows.most_order:
        return inner(R, solve_definite(add_to_diagonal(-rows.gram(gamma), 1.0), R))
    return by_lanczos(rows, gamma, R, leading)


def _by_cholesky_of_the_kernel(rows: Rows, gamma: Array, R: Array) -> Array:
    """With ``Z = √γ X``, ``S⁻¹ = I + Z'(I - ZZ')⁻¹Z``, and ``S ≻ 0`` just if ``I - ZZ' ≻ 0``."""
    root = namespace(gamma).sqrt(gamma)[:, None]
    pushed = rows.scores(R) * root
    matrix = add_to_diagonal(rows.kernel() * -root.mT * root, 1.0)
    return inner(R, R) + inner(pushed, solve_definite(matrix, pushed))


def by_lanczos(rows: Rows, gamma: Array, R: Array, leading: Array) -> Array:
    """Deflate the Ritz pairs ``(θ_j, q_j)``, and test what is left of ``G`` from a random start.

    Let ``P`` project off the ``q_j``, and ``e_j = P G q_j``. For any ``η_j > 0``,
    ``G ⪯ Σ (θ_j + η_j) q_j q_j' + A`` with ``A = PGP + Σ e_j e_j' / η_j``. We take
    ``η_j = (1 - θ_j) / 2``, so a ceiling below 1 on ``A`` proves ``S ≻ 0`` and bounds its inverse.
    """
    xp = namespace(gamma)
    Q = rows.agree(xp.linalg.qr(leading.mT)[0].mT)
    image = rows.gram_product(gamma, Q)
    theta, rotation = decompose(rows, image @ Q.mT)
    Q = rotation @ Q
    image = rotation @ image

    def deflated(D: Array) -> Array:
        return D - (D @ Q.mT) @ Q

    eta = (1 - theta) / 2
    residuals = deflated(image)

    def remainder(D: Array) -> Array:
        coupling = (D @ residuals.mT / eta[:, None]) @ residuals
        return deflated(rows.gram_product(gamma, deflated(D))) + coupling

    room = REST_ROOM * (1 - theta[:, -1])
    start = deflated(random_vectors(gamma, 1, rows.p, SEED))
    proved = _stays_below(rows, remainder, start, 1 - room, rows.agree(eta[:, 0] > 0))
    along = R @ Q.mT
    rest = deflated(R)
    bound = (column_inner(along, along) / eta).sum(1) + inner(rest, rest) / room
    return xp.where(proved, bound, math.nan)


def _stays_below(
    rows: Rows, operator: Callable[[Array], Array], start: Array, ceiling: Array, hopeful: Array
) -> Array:
    """Whether every eigenvalue of the operator ``A`` is below ``ceiling``, where ``hopeful``.

    Lanczos gives polynomials with ``‖π_k(A) v‖ = 1``. If each is positive at the ceiling, ``π_k``
    grows beyond it. An eigenvector there would thus hold at most ``1 / π_k(ceiling)`` of the random
    unit vector ``v``, which happens with probability below ``sqrt(2p/π) / π_k(ceiling)``.
    """
    xp = namespace(start)
    enough = math.sqrt(2 * rows.p / math.pi) / FAILURE_PROBABILITY
    v = start / xp.sqrt(inner(start, start))[:, None, None]
    last_v = xp.zeros_like(v)
    beta = xp.zeros_like(ceiling)
    value = xp.ones_like(ceiling)
    last_value = xp.zeros_like(ceiling)
    proved = xp.zeros_like(hopeful)
    for _ in range(MOST_LANCZOS_STEPS):
        if not rows.any(hopeful):
            break
        image = operator(v) - beta[:, None, None] * last_v
        alpha = inner(image, v)
        image -= alpha[:, None, None] * v
        grown = (ceiling - alpha) * value - beta * last_value
        beta = xp.sqrt(inner(image, image))
        proved |= hopeful & (grown > enough * beta)
        hopeful = hopeful & ~proved & (grown > 0)
        v, last_v = rows.agree(image / beta[:, None, None]), v
        value, last_value = grown / beta, value
    return rows.agree(proved)
