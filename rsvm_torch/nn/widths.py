"""The rule that gives each class its width, from how well the network fits that class.

A narrow loss ignores wrong labels, but must be narrow before they are memorised, which on a small
set takes a few dozen steps. So narrow is the rule, and a width grows only on evidence that what the
loss would ignore is not noise. The evidence is each class's *misfit* ``h``, a mean of its rows'
shortfalls ``r`` with ``1 / (1 + h) = mean(1 / (1 + r))``. Wrong labels, however far they drift,
cannot raise it much while the other rows fit. With ``typical`` the geometric mean of ``h`` over all
rows, a width grows in three cases:

- the whole class is far from its margin (large ``h``): it is new, or the logits are large;
- the class fits much worse than the others (large ``h / typical``): it is rare, or hard;
- nearly every row fits (small ``typical``): the labels are clean.

Classes whose indices differ by a multiple of 1,024 share a width.
"""

import torch
from torch import Tensor

FIRST_WIDTH = 8.0  # of a class that has not been seen
# A width has two parts. The *least width* is the narrowest, stretched for a class that fits badly,
# or up to the clean width as the typical misfit falls below calm. The *reach* is so many of the
# class's misfits that most of its rows pull.
NARROWEST, CLEAN_WIDTH, CALM, REACH = 0.7, 16.0, 1.0, 2.8
UNEVEN = 1.5  # noise alone makes a class's misfit up to this many times the typical one
LEAST_MISFIT = 0.01  # keeps one perfect class from deciding the geometric mean
# A width falls by at most this much at a time. With large logits, two classes would otherwise
# take turns at being wide, each pushing the other out of reach.
FASTEST_FALL = 0.6
OBSERVE_EVERY = 3  # steps, because observing costs twice as much as the loss
# A class's running means span at least four observations, and this many of its rows.
FASTEST_RATE, LEAST_ROWS = 0.25, 32.0
# Buffers cannot grow once they are copied for weight averaging, so further classes share entries.
SLOTS = 1024


# TorchScript reads no global numbers, so these functions take the constants as defaults.
def observe(
    record: Tensor,
    slot: Tensor,
    shortfall: Tensor,
    kept: Tensor,
    fastest_rate: float = FASTEST_RATE,
    least_rows: float = LEAST_ROWS,
) -> Tensor:
    """``record`` after a batch, whose rows count if they are ``kept`` and have not overflowed.

    ``record`` is ``(3, SLOTS)`` and starts at zero. For each class it has running means of
    ``1 / (1 + r)``, of 1, which undoes that start, and of the class's share of the rows.
    """
    counts = (kept & (shortfall < torch.inf)).to(record.dtype)
    fits = (counts / (1 + shortfall)).nan_to_num()
    totals = torch.zeros_like(record).index_add_(1, slot, torch.stack([fits, counts, counts]))
    of_class = totals[1]
    rows = torch.stack([of_class, of_class, counts.sum().expand_as(of_class)])
    return record.lerp(totals / rows.clamp(min=1), (rows / least_rows).clamp(max=fastest_rate))


def wanted_widths(
    record: Tensor,
    narrowest: float = NARROWEST,
    clean_width: float = CLEAN_WIDTH,
    calm: float = CALM,
    reach: float = REACH,
) -> Tensor:
    """Each class's width for the logistic shortfall."""
    misfit, least = misfits_and_least_widths(record, narrowest, clean_width, calm)
    return least + reach * misfit


def misfits_and_least_widths(
    record: Tensor,
    narrowest: float,
    clean_width: float,
    calm: float,
    uneven: float = UNEVEN,
    least_misfit: float = LEAST_MISFIT,
) -> tuple[Tensor, Tensor]:
    """``(SLOTS,)`` each."""
    fit, seen, share = record.unbind()
    misfit = (seen / fit).nan_to_num(1.0) - (1 - least_misfit)
    typical = (misfit.log() @ share / share.sum()).exp()
    if_clean = (calm / typical).clamp(1.0, clean_width / narrowest)
    return misfit, narrowest * if_clean.maximum(misfit / (uneven * typical))


def is_seen(record: Tensor) -> Tensor:
    """``(SLOTS,)``: whether ``record`` has observed a row of the class."""
    return record[1] > 0


def moved_towards(
    wanted: Tensor, widths: Tensor, record: Tensor, fastest_fall: float = FASTEST_FALL
) -> Tensor:
    """The next ``widths``. A class that ``record`` has not seen keeps its own."""
    return torch.where(is_seen(record), wanted.maximum(widths - fastest_fall), widths)
