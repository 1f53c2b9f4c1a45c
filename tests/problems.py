"""Seeded problems, from ordinary to nasty. The speed benchmark runs the same sweep at length."""

import numpy as np

from rsvm_torch.datasets import flip_labels, make_gaussians, make_separable

KINDS = (
    "clustered", "spread", "separable", "nearly separable", "hard margin", "wide",
    "duplicate rows", "odd columns", "zero rows", "zero weights", "one class", "raw scales",
)  # fmt: skip


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def clustered(n, p, seed=0, sigma=0.2):
    X, y = make_gaussians(n, p - 1, sigma=sigma, outliers="clustered", random_state=seed)
    return with_ones(X), y


def separable(n, p, seed=0):
    X, y = make_separable(n, p - 1, random_state=seed)
    return with_ones(X), y


def sweep_problem(seed):
    """The kind, and the arguments of ``solve``."""
    random = np.random.RandomState(seed)
    kind = KINDS[seed % len(KINDS)]
    n, p = int(np.exp(random.uniform(np.log(8), np.log(400)))), random.randint(2, 31)
    if kind == "wide":
        n = min(n, 80)
        p = n + random.randint(1, 100)
    if kind in ("separable", "nearly separable", "hard margin") or random.rand() < 0.2:
        X, y = separable(n, p, seed)
    else:
        outliers = kind if kind in ("clustered", "spread") else "none"
        sigma = random.choice([0.2, 0.5, 1.0])
        X, y = make_gaussians(n, p - 1, sigma=sigma, outliers=outliers, random_state=random)
        X = with_ones(X)

    c, least_kappa = np.ones(n), 0.0
    if kind == "nearly separable":
        y = flip_labels(y, 0.02, classes=[-1, 1], random_state=random)
    elif kind == "duplicate rows":
        X[n // 2 :] = X[random.randint(0, n // 2, n - n // 2)]  # some with the other label
    elif kind == "odd columns":
        X = np.column_stack([X, X[:, -1], np.full(n, 3.0), np.zeros(n)])
    elif kind == "zero rows":
        X[: n // 8] = 0
        least_kappa = n // 8 / n
    elif kind == "zero weights":
        c = random.exponential(size=n) * (np.arange(n) % 3 > 0)
    elif kind == "one class":
        y = np.ones(n)
    elif kind == "raw scales":
        X = X * 10 ** random.permutation(np.linspace(0, 5, p)) * random.choice([1, 1e-2])

    if kind == "hard margin":
        form = {"kappa": 0.0}
    elif seed // len(KINDS) % 2:
        form = {"lam": 10 ** random.uniform(-4, 4)}
    else:
        kappa = random.choice([10 ** random.uniform(-3, 0), random.uniform(0.001, 1)])
        form = {"kappa": least_kappa + (1 - least_kappa) * kappa}
    return kind, {"X": X, "y": y, "sample_weight": c, **form}
