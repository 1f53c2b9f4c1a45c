"""Solve with the Hessian without forming it, for problems too large to factor."""

import torch
from torch import Tensor

from rsvm_torch.arrays import across, inner
from rsvm_torch.solvers.hessian import Hessian, hessian_product

MOST_STEPS = 2000


def conjugate_gradient(hessian: Hessian, gamma_sum: float, rhs: Tensor, accuracy: float) -> Tensor:
    """Reduce the preconditioned residual by the factor ``accuracy``.

    The preconditioner treats ``h_i`` as independent of ``x_i``:
    ``J'J ≈ HH' ⊗ Σ γ_i x_i x_i' / Σ γ_i``. That shares its eigenvectors with ``S``, so it is
    inverted for free, and it undoes the scales and correlations of the columns.
    """
    H, basis = hessian.H, hessian.basis
    strength, mixing = torch.linalg.eigh(across(H @ H.T, hessian.group) / gamma_sum)
    diagonal = hessian.sigma + strength.clamp(min=0)[:, None] * hessian.g.clamp(min=0)

    def precondition(R: Tensor) -> Tensor:
        return mixing @ ((mixing.T @ R @ basis.T) / diagonal) @ basis

    solution, residual = torch.zeros_like(rhs), rhs.clone()
    direction = precondition(residual)
    energy = inner(residual, direction)
    target = accuracy**2 * energy
    for _ in range(MOST_STEPS):
        if not energy > target:
            break
        product = hessian_product(hessian, direction)
        step = energy / inner(direction, product)
        solution += step * direction
        residual -= step * product
        descent = precondition(residual)
        energy, previous = inner(residual, descent), energy
        direction = descent + energy / previous * direction
    return solution
