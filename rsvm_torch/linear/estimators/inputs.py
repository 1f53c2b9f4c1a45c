"""Check the ``X`` of ``fit`` and ``predict``, and warn of codes for missing values in it."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin

from rsvm_torch.errors import CodeWarning, NewCodeWarning
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.kernels import KernelFunction
from rsvm_torch.linear.preprocessing.matrices import cells
from rsvm_torch.linear.preprocessing.missing_values import equals_code
from rsvm_torch.solver.rows.sparse import canonical
from rsvm_torch.support.arrays import Matrix
from rsvm_torch.support.checks import require_cells, require_one_order
from rsvm_torch.support.devices import on_host

ACCEPTED = {"accept_sparse": "csr", "dtype": np.float64, "ensure_all_finite": False}
IMPLAUSIBLE = 6.0  # standard deviations from a column's centre, where a code is no measurement
MOST_NAMED = 10  # columns in a warning
CODE_ADVICE = (
    " coef_ and intercept_ alone do not give the scores of rows that hold them. Pass screen=False "
    "if they are measurements."
)

NameOf = Callable[[int], object]  # what a message calls the column of that index


class ScoresTensors(ClassifierMixin):
    """scikit-learn's mixin, for labels and weights that may be on a GPU."""

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of the rows whose label in ``y`` is predicted."""
        require_one_order(X=X, y=y, sample_weight=sample_weight)
        return super().score(X, on_host(y), on_host(sample_weight))


def with_nan(X: Any) -> Any:
    """``X`` with NaN for masked entries and for pandas' ``NA``, which scikit-learn would miss.

    A tensor becomes an array.
    """
    X = on_host(X)
    if isinstance(X, np.ma.MaskedArray):
        return np.ma.filled(X.astype(float), np.nan)
    pandas = sys.modules.get("pandas")
    if pandas is None:  # then nobody holds its NA
        return X
    if isinstance(X, pandas.DataFrame):
        return X.where(X.notna(), np.nan) if (X.dtypes == np.dtype(object)).any() else X
    if isinstance(X, list | tuple | np.ndarray) and np.asarray(X).dtype == object:
        return np.where(pandas.isna(np.asarray(X)), np.nan, X)
    return X


def checked_rows(X: Matrix, kernel: KernelFunction) -> Matrix:
    """NaN is a missing value, of which a kernel matrix can have none."""
    X = canonical(X)
    if kernel == "precomputed":
        require_cells(X, np.isfinite, "be finite, since it is a precomputed kernel matrix")
    rule = "hold finite numbers, or NaN for a missing value"
    require_cells(X, lambda values: ~np.isinf(values), rule)
    return X


def checked_new_rows(X: Matrix, model: LinearModel, name_of: NameOf) -> Matrix:
    X = checked_rows(X, model.kernel.function if model.kernel else "linear")
    _warn_of_codes_in_new_columns(name_of, model, X)
    return X


def warn_of_codes(name_of: NameOf, codes: np.ndarray, advice: str = CODE_ADVICE) -> None:
    """Say which ``(m, p)`` codes ``fit`` found, since ``coef_`` does not explain their rows."""
    columns, ranks = np.nonzero(~np.isnan(codes.T))
    if len(columns):
        found = codes[ranks, columns]
        places = _listed(name_of, found, columns)
        message = f"These numbers were taken as codes for a missing value: {places}.{advice}"
        warnings.warn(CodeWarning(message, found, columns), stacklevel=3)


def _warn_of_codes_in_new_columns(name_of: NameOf, model: LinearModel, X: Matrix) -> None:
    """Warn if a code turns up in a column that had none in training, and is no likely value."""
    codes = model.missing.codes
    if np.isnan(codes).all():
        return
    values, at = cells(X)
    is_code = np.any([equals_code(values, code) for code in np.unique(codes)], 0)
    columns = np.broadcast_to(np.arange(X.shape[1])[at], values.shape)[is_code]
    columns, values = np.unique(np.stack([columns, values[is_code]]), axis=1)
    columns = columns.astype(int)
    center, scale = model.scaling
    is_far = abs(values - center[columns]) > IMPLAUSIBLE * scale[columns]
    is_new = is_far & ~equals_code(values, codes[:, columns]).any(0)
    if is_new.any():
        values = values[is_new]
        columns = columns[is_new]
        message = (
            f"X holds {_listed(name_of, values, columns)}. In training, that stood for a missing "
            "value only in other columns, so here it counts as a measurement. If it is missing, "
            "replace it with NaN."
        )
        warnings.warn(NewCodeWarning(message, values, columns), stacklevel=5)


def _listed(name_of: NameOf, values: np.ndarray, columns: np.ndarray) -> str:
    pairs = zip(values, columns.tolist(), strict=True)
    found = [f"{value:g} in column {name_of(j)!r}" for value, j in pairs]
    more = f" and {len(found) - MOST_NAMED} more" if len(found) > MOST_NAMED else ""
    return ", ".join(found[:MOST_NAMED]) + more
