"""The Jacobian of the projection onto a product of cones, as eigenvalues and eigenvectors."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Jacobian(NamedTuple):
    """``D = Q diag(slopes) Q'``, where the orthogonal ``Q`` has a block for each cone."""

    slopes: np.ndarray
    blocks: list[np.ndarray]

    def into_basis(self, values: np.ndarray | sparse.csr_array) -> np.ndarray:
        """``Q' values``, dense."""
        return np.concatenate([block.T @ values[rows] for block, rows in self._placed()])

    def out_of_basis(self, values: np.ndarray) -> np.ndarray:
        """``Q values``."""
        return np.concatenate([block @ values[rows] for block, rows in self._placed()])

    def _placed(self) -> list[tuple[np.ndarray, slice]]:
        ends = np.cumsum([len(block) for block in self.blocks])
        pairs = zip(self.blocks, ends, strict=True)
        return [(block, slice(end - len(block), end)) for block, end in pairs]


def projection_jacobian(v: np.ndarray, cones: dict[str, Any]) -> Jacobian:
    """At ``v``, for the dual of SCS's zero, non-negative, second-order and semidefinite cones."""
    triangles = [order * (order + 1) // 2 for order in cones["s"]]
    sizes = [cones["z"], cones["l"], *cones["q"], *triangles]
    free, signed, *others = np.split(v, np.cumsum(sizes)[:-1])
    n_second_order = len(cones["q"])
    parts = [
        (np.ones(len(free)), np.eye(len(free))),
        (np.heaviside(signed, 0), np.eye(len(signed))),
        *map(_second_order, others[:n_second_order]),
        *map(_semidefinite, others[n_second_order:], cones["s"]),
    ]
    return Jacobian(np.concatenate([slopes for slopes, _ in parts]), [block for _, block in parts])


def _second_order(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the cone ``‖v[1:]‖ ≤ v[0]``."""
    length = np.linalg.norm(v[1:])
    if length <= abs(v[0]):  # inside the cone, or inside its polar
        return np.full(len(v), float(v[0] > 0)), np.eye(len(v))
    direction = v[1:] / length
    across = np.eye(len(direction)) - np.outer(direction, direction)
    twice = np.eye(len(v))
    twice[0, 1:] = twice[1:, 0] = direction
    twice[1:, 1:] += v[0] / length * across
    slopes, vectors = np.linalg.eigh(twice / 2)
    return slopes.clip(0, 1), vectors


def _semidefinite(v: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """``v`` is a triangle, scaled by √2 off the diagonal.

    With the matrix's eigenpairs ``(e, q)``, the Jacobian's eigenvectors are
    ``q_i q_j' + q_j q_i'``, and its eigenvalues ``(e_i₊ + e_j₊) / (|e_i| + |e_j|)``.
    """
    i, j = np.triu_indices(order)
    scale = np.where(i == j, 1, np.sqrt(2))
    matrix = np.zeros((order, order))
    matrix[i, j] = matrix[j, i] = v / scale
    e, q = np.linalg.eigh(matrix)
    positive = e.clip(min=0)
    total = (abs(e[i]) + abs(e[j])).clip(min=np.finfo(float).tiny)
    vectors = q[i][:, i] * q[j][:, j] + q[i][:, j] * q[j][:, i]
    return (positive[i] + positive[j]) / total, vectors * np.outer(scale, scale / 2)
