"""The derivative of the solution, by one more solve with the linearised conditions.

Let ``L = ⟨G, w⟩ + Σ g_i z_i`` be what the gradients that arrive make of the solution, and let
``J(ε)`` be the optimum once ``εL`` is added to the objective. Then ``L = ∂J/∂ε``, so the gradient
of ``L`` in any input is the derivative in ``ε`` of the gradient of ``J``. By the envelope theorem

    ∂J/∂x_i = -2 (pull_i'w + γ_i V x_i)            ∂J/∂W_i = z_i.

``εL`` takes ``εG / 2`` from ``w``, and adds ``εg_i`` to the weight ``W_i``. Newton's step for those
changes is the derivative of ``w``, ``pull``, ``γ`` and ``V``.
"""

from typing import NamedTuple

from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.solver.gradients import Gradients, Upstream
from rsvm_torch.solver.native.interior.conditions import Equations, Iterate, pull
from rsvm_torch.solver.native.interior.polishing import LEAST_SHIFT, on_the_boundary
from rsvm_torch.solver.native.interior.sample_space import SampleSpace, Span, gram, spread
from rsvm_torch.solver.native.interior.system import System
from rsvm_torch.solver.problem import Problem
from rsvm_torch.support.arrays import TINY, Array, column_inner, for_each, namespace
from rsvm_torch.support.linear_algebra import definite_inverse, shifted, symmetric

SHIFT_OVER_GAP = 10.0  # S is semidefinite only to about the gap


class Optimum(NamedTuple):
    """Where the method ended, as its certificate has it."""

    span: Span
    data: SampleSpace
    point: Iterate
    w: Array
    z: Array
    gap: Array


class _Change(NamedTuple):
    """A derivative in ``ε``."""

    w: Array
    scores: Array
    pull: Array
    gamma: Array
    V: Array


def pull_back(optimum: Optimum, problem: Problem, upstream: Upstream) -> Gradients:
    """The gradients of the inputs."""
    span, data, point, w, z, _ = optimum
    xp = namespace(point.m)
    unit_pull, t2 = _per_unit_of_weight(problem, optimum)
    z_moves = (z > 0) & (z < 1)  # at either end its slope is 0, but for rounding
    grad_z = upstream.z * z_moves
    change = _change(problem, optimum, upstream, grad_z[:, None] * unit_pull, grad_z * t2)

    # The objective's own gradient is that of J, and so joins the terms that differentiate J's.
    counts = 1 - data.idle
    own_pull = pull(data, point)
    gamma = data.weight * point.t2 * counts
    of_w = change.pull + for_each(upstream.objective, own_pull) * own_pull
    of_V = change.gamma + upstream.objective[:, None] * gamma
    through_V = of_V[:, :, None] * (span.Z @ point.V) + gamma[:, :, None] * (span.Z @ change.V)
    weights = xp.concat([w, change.w], axis=1)
    grad_X = span.widened(-2 * through_V, problem)
    grad_X += -2 * xp.concat([of_w, own_pull], axis=1).mT @ weights

    z_change = -2 * column_inner(unit_pull, change.scores)
    z_change -= t2 * spread(span.Z, change.V)
    grad_weight = z_change * z_moves + upstream.objective[:, None] * z
    return Gradients(grad_X, problem.parameter[:, None] * grad_weight, problem.sum(grad_weight))


def _per_unit_of_weight(problem: Problem, optimum: Optimum) -> tuple[Array, Array]:
    """Each row's ``pull`` and ``γ`` over its weight. Those of an idle row have a closed form."""
    span, data, point, w, *_ = optimum
    xp = namespace(point.m)
    r = problem.margins.shortfall(problem.rows.scores(w))
    s = positive(spread(span.Z, point.V))
    q = column_inner(r, r) + s + TINY
    is_idle = data.idle > 0
    m = xp.where(is_idle[:, None], r / q[:, None], point.m)
    return m * xp.where(is_idle, s / q, point.kept)[:, None], column_inner(m, m)


def _change(
    problem: Problem, optimum: Optimum, upstream: Upstream, added_pull: Array, added_gamma: Array
) -> _Change:
    """What ``εL`` changes directly, and how the solution answers that."""
    span, data, point, *_ = optimum
    rows = problem.rows
    counts = 1 - data.idle
    shift = (SHIFT_OVER_GAP * optimum.gap).clip(min=LEAST_SHIFT)
    S_inverse = definite_inverse(shifted(point.S, shift))
    pairs = on_the_boundary(data, point, point.V, S_inverse)
    system = System(data, point._replace(V=0 * point.V), pairs)  # so that a target is a change

    moved = added_pull @ span.kernel - rows.scores(upstream.w) / 2
    added_V = 2 * symmetric(point.V @ gram(span.Z, added_gamma) @ S_inverse)
    nothing = 0 * point.q
    missing = Equations(-data.margins(moved) * counts[:, None], nothing, nothing, nothing)
    step = system.step(missing.with_spread(data, added_V), 0 * point.slack, added_V)

    answer = (step.m * point.kept[:, None] + point.m * step.kept[:, None]) * data.weight[:, None]
    answer *= counts[:, None]
    gamma = added_gamma + data.weight * step.t2 * counts
    w = rows.combine(added_pull + answer) - upstream.w / 2
    return _Change(w, moved + answer @ span.kernel, added_pull + answer, gamma, step.V)
