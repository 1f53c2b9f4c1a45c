"""When a certificate is worth its cost, and when to give up."""

import math
from typing import NamedTuple

from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.solver.native.smoothing import Point
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.spectrum import Spectrum
from rsvm_torch.support.arrays import Array, inner, namespace

# The error in w is about the square root of the error in the objective, so a gradient needs more
# than the gap can show. Newton's method gets there in a few steps, and has done so once its
# last gain, or else the squared gradient, is below this share of the objective.
POLISHED_GAIN, POLISHED_GRADIENT, POLISHING_STEPS = 1e-19, 1e-22, 15
# Give up after this many steps that gain next to nothing, and whose certificates do not halve the
# gap.
PATIENCE, STALLED = 20, 1e-12
FIRST_AIM = 0.5  # times tol; multipliers that are nearer than this are left alone
HIGHER_AIM = 1e-3  # after a failed certificate; a kink needs more exact multipliers than a slope
DISTANCE_SHARE = 0.1  # of the multipliers' distance that is left after they have moved


class Progress(NamedTuple):
    """Each problem's recent history."""

    gain: Array  # that the last step promised
    rate: Array  # the share of that gain which is expected to be left
    distance: Array  # that the multipliers then had to go
    aim: Array  # for that distance, relative to the objective
    damping: Array
    polishing_steps: Array
    failures: Array


def first_progress(like: Array, settings: Settings, damping: float) -> Progress:
    """Before the first step."""
    full = namespace(like).full_like
    aim = POLISHED_GRADIENT if settings.polish else FIRST_AIM * settings.tol
    return Progress(*(full(like, value) for value in (math.inf, 1, 0, aim, damping, 0, 0)))


def is_due(
    progress: Progress, point: Point, gradient: Array, spectrum: Spectrum, settings: Settings
) -> tuple[Progress, Array, Array]:
    """The updated history; which problems to certify; and which to end whatever that shows."""
    xp = namespace(gradient)
    size = point.size
    distance = progress.distance
    K = point.r.shape[1]
    remaining = xp.maximum(10 * progress.gain, distance * (distance > progress.aim * size))
    stalled = remaining < STALLED * size + point.noise
    room = settings.tol * size - DISTANCE_SHARE * distance
    due = inner(gradient[:, :K], gradient[:, :K]) < room  # the expected gap is no smaller
    if due.any():
        due = _expected_gap(point, gradient, spectrum, settings.tol) < room
    due |= stalled
    if settings.polish:
        rough = due & (progress.polishing_steps < POLISHING_STEPS)
        rough &= remaining > POLISHED_GAIN * size
        rough &= inner(gradient, gradient) + distance > POLISHED_GRADIENT * size
        progress = progress._replace(polishing_steps=progress.polishing_steps + rough)
        due &= ~rough
    failures = progress.failures + (due & stalled)
    last = (failures > PATIENCE) | ~xp.isfinite(point.value)
    return progress._replace(failures=failures), due, last


def recorded(progress: Progress, certified: Array, gap: Array, best_gap: Array) -> Progress:
    """Aim higher in the ``certified`` problems, and forgive those whose gap has halved."""
    progress.failures[certified] *= ~(gap < best_gap / 2)
    progress.aim[certified] *= HIGHER_AIM
    return progress


def _expected_gap(point: Point, gradient: Array, spectrum: Spectrum, tol: float) -> Array:
    """What the certificate will lose: by shrinking ``γ``, to ``tr SV``, and to the residual."""
    K = point.r.shape[1]
    factor = point.factor
    residual = gradient[:, :K]
    excess = positive(spectrum.values[:, :1] - 1)
    form = spectrum.energies(residual, residual) / (1 + excess + tol / 2 - spectrum.values)
    return excess[:, 0] * inner(factor, factor) + abs(inner(factor, gradient[:, K:])) + form.sum(1)
