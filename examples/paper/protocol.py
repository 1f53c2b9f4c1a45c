"""One repeat of each of the paper's experiments."""

import time
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from rsvm_torch import ConicSVC, ConicSVCCV, solve
from rsvm_torch.baselines import big_m_bound, hinge_svm, zero_one_objective, zero_one_svm
from rsvm_torch.datasets import bayes_predict, flip_labels, make_gaussians, make_separable

Rows = tuple[np.ndarray, np.ndarray]
Result = TypeVar("Result")
BETAS = np.linspace(0, 1, 102)[1:-1]
KAPPAS = np.linspace(0, 0.5, 100)
TEST_ROWS = 100_000


class Table(NamedTuple):
    name: str
    X: np.ndarray
    y: np.ndarray


def gaussian(
    seed: int, solver: str, n: int, p: int, sigma: float, outliers: str, share: float
) -> dict[str, float]:
    """§5.1: Tables 1 and 2, and Figure 2."""
    random = _stream(seed, n, p, sigma, outliers, share)
    make = partial(make_gaussians, n_features=p, sigma=sigma, random_state=random)
    return _synthetic(make, n, solver, outliers=outliers, outlier_share=share)


def separable(seed: int, solver: str, n: int, p: int, tau: float) -> dict[str, float]:
    """Appendix B: Table 4."""
    make = partial(make_separable, n_features=p, random_state=_stream(seed, n, p, tau))
    return _synthetic(make, n, solver, flip=tau)


def real(seed: int, solver: str, data: Table, tau: float) -> dict[str, float]:
    """§5.2: Table 3."""
    X, y, random = data.X, data.y, _stream(seed, data.name, tau)
    noisy = flip_labels(y, tau, random_state=random)
    cuts = [round(0.35 * len(y)), round(0.7 * len(y))]
    train, validation, test = np.split(random.permutation(len(y)), cuts)
    parts = (X[train], noisy[train]), (X[validation], noisy[validation]), (X[test], y[test])
    return _compare(*parts, solver)


def strength(seed: int, solver: str, n: int, outliers: str, lam: float) -> dict[str, float]:
    """Bounds on the exact 0-1 optimum, from below and above."""
    random = _stream(seed, n, outliers, lam)
    X, y = make_gaussians(n, 2, sigma=0.5, outliers=outliers, random_state=random)
    X, row = _with_ones(X), {}
    refined = ConicSVC(lam=lam, fit_intercept=False, standardize=False, solver=solver)
    methods: dict[str, Callable[[], float]] = {
        "big-M bound": lambda: big_m_bound(X, y, lam),
        "conic bound": lambda: solve(X, y, lam=lam, solver=solver).lower_bound.item(),
        "refined": lambda: zero_one_objective(X, y, refined.fit(X, y).coef_[0], lam),
    }
    for name, method in methods.items():
        row[name], row[f"{name} seconds"] = _timed(method)
    exact, row["exact seconds"] = _timed(lambda: zero_one_svm(X, y, lam))
    return row | {"exact": exact.objective, "exact gap": float(exact.gap)}


def _stream(*settings: object) -> np.random.RandomState:
    """Random numbers of a run's own, so that the runs which a table pools are independent."""
    return np.random.RandomState(zlib.crc32(repr(settings).encode()))


def _synthetic(make: Callable, n: int, solver: str, **faults: str | float) -> dict[str, float]:
    X, y, bayes = make(2 * n, return_bayes=True, **faults)
    test = make(TEST_ROWS, bayes=bayes)
    row = _compare((X[:n], y[:n]), (X[n:], y[n:]), test, solver)
    return row | {"bayes": 100 * np.mean(bayes_predict(test[0], bayes) != test[1])}


def _compare(train: Rows, validation: Rows, test: Rows, solver: str) -> dict[str, float]:
    """Test errors in percent. The default estimator makes its own folds of the same rows."""
    X, y, row = _with_ones(train[0]), train[1], {}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # counted below
        hinge, row["hinge seconds"] = _timed(lambda: hinge_svm(X, y, BETAS / (1 - BETAS)))
        conic, row["conic seconds"] = _timed(
            lambda: solve(X, y, kappa=KAPPAS, solver=solver, on_infeasible="status")
        )
    feasible = conic.status != "infeasible"
    row["hinge uncertified"] = int((hinge.gap > 1e-6).sum())
    row["conic uncertified"] = int((conic.status[feasible] != "optimal").sum())
    for name, path in (("hinge", hinge.w), ("conic", conic.w.numpy()[feasible])):
        row[name] = float(_errors(path[_errors(path, *validation).argmin()], *test))

    both = [np.concatenate(pair) for pair in zip(train, validation, strict=True)]
    default, row["default seconds"] = _timed(lambda: ConicSVCCV().fit(*both))
    return row | {"default": 100 * (1 - default.score(*test))}


def _errors(W: np.ndarray, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 100 * ((W @ _with_ones(X).T > 0) != (y > 0)).mean(-1)


def _with_ones(X: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(X)), X])


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """Processor seconds on one thread, which other workers do not inflate."""
    with threadpool_limits(1):
        start = time.process_time()
        return work(), time.process_time() - start
