"""The checked arguments of ``solve``: a batch of problems, whose inputs are never broadcast."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
import torch.distributed as dist
from numpy.typing import ArrayLike

from rsvm_torch.solver.margins import ManyClasses, Margins, TwoClasses
from rsvm_torch.solver.problem import Guess, Problem, check_parameter
from rsvm_torch.solver.rows import DenseRows, Rows, ShardedRows, SparseRows
from rsvm_torch.solver.rows.sparse import canonical
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.arrays import Array, beside, from_tensor, namespace
from rsvm_torch.support.checks import (
    MatrixLike,
    as_float64,
    require,
    require_cells,
    require_count,
    require_finite,
)

LARGEST_ENTRY = 1e60  # the solver takes fourth powers of scores, which must not overflow
START_FIELDS = ("w", "factor", "gamma", "lam")


class Sources(NamedTuple):
    """For each flat position in the batch, which of the distinct inputs its problem uses."""

    X: Array
    y: Array
    c: Array


@dataclass(frozen=True)
class Batch:
    """Inputs with their own batch axes flattened. ``parameter`` and ``sources`` are in NumPy."""

    rows: Rows
    margins: Margins
    c: Array
    blank: Array
    budgeted: bool
    parameter: Array  # for each position: kappa if budgeted, else lam
    sources: Sources
    shape: tuple[int, ...]
    device: torch.device  # the caller's
    start: Guess | None = None  # for each position

    def __len__(self) -> int:
        return len(self.parameter)

    def problem(self, positions: Array) -> Problem:
        """The problems at NumPy's flat ``positions``."""
        X, y, c = (beside(self.c, source[positions]) for source in self.sources)
        rows = self.rows[self.sources.X[positions]]
        parameter = beside(self.c, self.parameter[positions])
        problem = Problem(rows, self.margins[y], self.c[c], self.blank[X], self.budgeted, parameter)
        if self.budgeted:
            return problem._replace(parameter=parameter * problem.total_weight())
        return problem

    def label(self, position: int) -> str:
        """How a message names the problem."""
        index = [int(i) for i in np.unravel_index(position, self.shape)]
        return f"problem {index} of the batch" if self.shape else "the problem"

    def with_start(self, start: Solution | None) -> "Batch":
        """The batch, with as much of a checked ``start`` as fits its problems."""
        if start is None:
            return self
        if not isinstance(start, Solution):
            raise ValueError(f"start must be a Solution; got a {type(start).__name__}.")
        fields = _checked_fields(start, torch.device(self.c.device))
        axes = tuple(np.shape(start.lam))
        matched = beside(self.c, _matched_positions(axes, self.shape))
        w, factor, gamma, lam = (
            value.reshape((math.prod(axes), *value.shape[len(axes) :]))[matched] for value in fields
        )
        K = self.margins.n_scores
        p = self.rows.p
        if w.shape[1:] != ((p,) if K == 1 else (K, p)):  # other columns, or other classes
            return self
        U = namespace(w).concat([w.reshape(-1, K, p), factor.mT], axis=1)
        same_rows = gamma.shape[1] == self.c.shape[1]
        return replace(self, start=Guess(U, lam, gamma=gamma if same_rows else None))

    def sharded(self, group: dist.ProcessGroup) -> "Batch":
        """The batch of which this is one rank's part."""
        return replace(self, rows=ShardedRows(self.rows, group, self.c))


def check_batch(
    X: MatrixLike,
    y: ArrayLike,
    lam: ArrayLike | None,
    kappa: ArrayLike | None,
    sample_weight: ArrayLike | None,
    n_classes: int | None = None,
    *,
    shard: bool = False,
) -> Batch:
    """Check the arguments of ``solve``. Only a ``shard`` may be empty."""
    device = X.device if isinstance(X, torch.Tensor) else torch.device("cpu")
    rows, largest = _sparse_rows(X) if scipy.sparse.issparse(X) else _dense_rows(X)
    if rows.n == 0 and not shard:
        raise ValueError(f"X has no rows: its shape is {(*largest.shape, rows.p)}.")
    y = _per_row("y", y, largest)
    xp = namespace(y)
    c = xp.ones(rows.n, dtype=y.dtype, device=y.device)
    if sample_weight is not None:
        c = _per_row("sample_weight", sample_weight, largest)
        _require_finite_and("sample_weight", c, c >= 0, "not be negative")
    parameter = check_parameter(lam, kappa).numpy()

    axes = {
        "X": largest.shape[:-1],
        "y": y.shape[:-1],
        "sample_weight": c.shape[:-1],
        "kappa" if lam is None else "lam": parameter.shape,
    }
    described = ", ".join(f"{name} {tuple(shape)}" for name, shape in axes.items())
    try:
        shape = np.broadcast_shapes(*axes.values())
    except ValueError:
        raise ValueError(f"The batch axes do not broadcast: {described}.") from None
    if 0 in shape:
        raise ValueError(f"The batch is empty; its axes are {described}.")

    everywhere = np.zeros(shape, int)
    *sources, chosen = (
        (everywhere + np.arange(math.prod(own)).reshape(own)).reshape(-1) for own in axes.values()
    )
    return Batch(
        rows,
        _margins(y, n_classes),
        _flat(c),
        xp.astype(_flat(largest) == 0, c.dtype),
        lam is None,
        parameter.reshape(-1)[chosen],
        Sources(*sources),
        shape,
        device,
    )


def _checked_fields(start: Solution, device: torch.device) -> list[Array]:
    """The ``START_FIELDS``. Only an infeasible problem's ``lam`` is infinite."""
    fields = {
        f"start.{field}": from_tensor(as_float64(f"start.{field}", getattr(start, field), device))
        for field in START_FIELDS
    }
    lam = fields["start.lam"]
    xp = namespace(fields["start.lam"])
    bounded = fields | {"start.lam": lam.clip(max=LARGEST_ENTRY)}
    if not xp.stack([xp.isfinite(value).all() for value in bounded.values()]).all():  # one wait
        for name, value in bounded.items():
            require_finite(name, value)
    for name, value in fields.items():
        if value.shape[: lam.ndim] != lam.shape:
            raise ValueError(
                f"{name} has shape {tuple(value.shape)}, but start.lam has {tuple(lam.shape)}. "
                "Every field must have the same batch axes."
            )
    return list(fields.values())


def _matched_positions(axes: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """For each flat position in ``shape``, one in ``axes``.

    It is broadcasting, except that an axis which is too long is cut, and a short one is repeated.
    """
    n_axes = max(len(axes), len(shape), 1)
    source = (1,) * (n_axes - len(axes)) + axes
    target = (1,) * (n_axes - len(shape)) + shape
    return np.ravel_multi_index(tuple(np.indices(target)), source, mode="wrap").reshape(-1)


def _dense_rows(value: ArrayLike) -> tuple[Rows, Array]:
    """The rows, and ``(..., n)`` the size of the largest entry of each."""
    X = from_tensor(as_float64("X", value))
    _check_shape(tuple(X.shape))
    xp = namespace(X)
    largest = xp.maximum(xp.amax(X, -1), -xp.amin(X, -1))  # makes no temporary the size of X
    if not (largest <= LARGEST_ENTRY).all():
        require_finite("X", X)
        require("X", X, abs(X) <= LARGEST_ENTRY, f"be rescaled to below {LARGEST_ENTRY:g}")
    return DenseRows(X.reshape(math.prod(X.shape[:-2]), *X.shape[-2:])), largest


def _sparse_rows(value: scipy.sparse.sparray) -> tuple[Rows, Array]:
    """Likewise, except that the second result only tells which rows are all zeros."""
    _check_shape(value.shape)
    if value.ndim != 2:
        raise ValueError(f"A sparse X cannot have batch axes; got shape {value.shape}.")
    if value.dtype.kind not in "biuf":
        raise ValueError(f"X must be an array of real numbers: its dtype is {value.dtype}.")
    X: scipy.sparse.csr_array = canonical(scipy.sparse.csr_array(value, dtype=np.float64))
    require_cells(X, np.isfinite, "be finite")
    require_cells(X, lambda x: abs(x) <= LARGEST_ENTRY, f"be rescaled to below {LARGEST_ENTRY:g}")
    return SparseRows(X), np.diff(X.indptr)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2:
        raise ValueError(f"X must have shape (..., n, p); got {shape}.")
    if shape[-1] == 0:
        raise ValueError(f"X has no columns: its shape is {shape}.")


def _per_row(name: str, value: ArrayLike, like: Array) -> Array:
    array = from_tensor(as_float64(name, value, torch.device(like.device)))
    if array.shape[-1:] != like.shape[-1:]:
        raise ValueError(
            f"{name} must have shape (..., {like.shape[-1]}), one entry for each row of X; "
            f"got {tuple(array.shape)}."
        )
    return array


def _require_finite_and(name: str, value: Array, holds: Array, rule: str) -> None:
    """Both checks, for one wait."""
    if not (holds & namespace(value).isfinite(value)).all():
        require_finite(name, value)
        require(name, value, holds, rule)


def _margins(y: Array, n_classes: int | None) -> Margins:
    if n_classes is None:
        _require_finite_and(
            "y", y, abs(y) == 1, "hold, without n_classes, only the labels -1 and +1"
        )
        return TwoClasses(_flat(y))
    require_count("n_classes", n_classes, least=2)
    xp = namespace(y)
    valid = (y >= 0) & (y < n_classes) & (y == xp.floor(y))
    _require_finite_and("y", y, valid, f"hold class indices from 0 to {n_classes - 1}")
    return ManyClasses(xp.astype(_flat(y), xp.int64), int(n_classes))


def _flat(array: Array) -> Array:
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
