"""Seeded problems, from ordinary to nasty. The speed benchmark runs the same sweep at length."""

import numpy as np
import scipy.sparse
import torch
from sklearn.preprocessing import normalize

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
    return kind, _spoiled(kind, X, y, [-1, 1], seed, random)


def blobs(n, p, n_classes, seed=0, sigma=1.0):
    """Overlapping classes, with a constant column."""
    random = np.random.RandomState(seed)
    y = random.permutation(n) % n_classes
    centers = random.standard_normal((n_classes, p - 1)) * 2 / np.sqrt(p)
    return with_ones(centers[y] + sigma * random.standard_normal((n, p - 1))), y


def separable_classes(n, p, n_classes, seed=0):
    """Each row has the class that a random linear classifier gives it; some may have no rows."""
    random = np.random.RandomState(seed)
    X = with_ones(random.standard_normal((n, p - 1)))
    return X, (X @ random.standard_normal((p, n_classes))).argmax(1)


def text(n, p, n_classes, seed=0, words=12, constant=False):
    """Unit-length counts of words with Zipf's frequencies, of which each class favours some."""
    random = np.random.RandomState(seed)
    y, ranks = np.arange(n) % n_classes, (p ** random.rand(n, words)).astype(int) - 1
    own = (ranks - ranks % n_classes + y[:, None]) % p
    columns = np.where(random.rand(n, words) < 0.3, own, ranks).ravel()
    counts = (np.ones(n * words), (np.arange(n).repeat(words), columns))
    X = normalize(scipy.sparse.csr_array(counts, (n, p)))
    return scipy.sparse.hstack([np.ones((n, 1)), X[:, 1:]], "csr") if constant else X, y


def joint_sweep_problem(seed):
    """Likewise for the problem with many classes."""
    random = np.random.RandomState(seed)
    kind, n_classes = KINDS[seed % len(KINDS)], int(random.choice([2, 3, 3, 4, 5, 8]))
    n, p = int(np.exp(random.uniform(np.log(8), np.log(300)))), random.randint(2, 21)
    if kind == "wide":
        n = min(n, 40)
        p = n + random.randint(1, 100)
    if kind in ("separable", "nearly separable", "hard margin") or random.rand() < 0.2:
        X, y = separable_classes(n, p, n_classes, seed)
    else:
        X, y = blobs(n, p, n_classes, seed, sigma=random.choice([0.1, 0.3, 1.0]))
    if kind == "clustered":
        X[: n // 10, 1:], y[: n // 10] = 10 * X[-1, 1:], (y[-1] + 1) % n_classes
    elif kind == "spread":
        X[: n // 10, 1:] *= 10
    return kind, _spoiled(kind, X, y, range(n_classes), seed, random) | {"n_classes": n_classes}


def _spoiled(kind, X, y, classes, seed, random):
    n, p = X.shape
    c, least_kappa = np.ones(n), 0.0
    if kind == "nearly separable":
        y = flip_labels(y, 0.02, classes=classes, random_state=random)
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
        y = np.ones_like(y)
    elif kind == "raw scales":
        X = X * 10 ** random.permutation(np.linspace(0, 5, p)) * random.choice([1, 1e-2])

    if kind == "hard margin":
        form = {"kappa": 0.0}
    elif seed // len(KINDS) % 2:
        form = {"lam": 10 ** random.uniform(-4, 4)}
    else:
        kappa = random.choice([10 ** random.uniform(-3, 0), random.uniform(0.001, 1)])
        form = {"kappa": least_kappa + (1 - least_kappa) * kappa}
    return {"X": X, "y": y, "sample_weight": c, **form}


AWKWARD = (
    "plain", "positive", "centred", "constant column", "duplicate rows", "far row",
    "uneven weights", "zero weights", "unscaled", "low rank",
)  # fmt: skip


def awkward_problem(seed):
    """Likewise for small problems in the penalty form, as a layer meets them."""
    random = np.random.RandomState(seed)
    kind, K = AWKWARD[seed % len(AWKWARD)], int(random.choice([2, 2, 3, 5, 5, 10]))
    n, p = K * random.randint(1, 60 // K), int(random.choice([4, 16, 64, 200]))
    y = np.arange(n) % K
    truth = np.where(random.rand(n) < random.choice([0, 0.2, 0.4]), random.randint(K, size=n), y)
    X = random.randn(K, p)[truth] * random.choice([0.3, 0.5, 1, 3]) + random.randn(n, p)
    if kind == "positive":
        X = (X + 1).clip(min=0) + 1e-3
    elif kind == "centred":
        X -= X.mean(0)
    elif kind == "low rank":
        X = X[:, :3] @ random.randn(3, p) + 1e-3 * X
    X = X if kind == "unscaled" else normalize(X)

    c = np.ones(n)
    if kind == "constant column":
        X = with_ones(X)
    elif kind == "duplicate rows":
        X[random.randint(n, size=3)] = X[random.randint(n, size=3)]
    elif kind == "far row":
        X[0] *= 100
    elif kind == "uneven weights":
        c = np.exp(2 * random.randn(n))
    elif kind == "zero weights":
        c[1:] = random.rand(n - 1) >= 0.3
    lam = 10 ** random.uniform(-0.3, 3) if random.rand() < 0.6 else 3.0
    labels = {"y": 2 * y - 1, "n_classes": None} if K == 2 else {"y": y, "n_classes": K}
    return kind, {"X": X, "sample_weight": c, "lam": lam, **labels}


def training_batch(kind, n, p, n_classes=None):
    """Float64 features of overlapping classes, as a network might give them, and their labels."""
    random = np.random.RandomState(0)
    y = np.arange(n) % (n_classes or 2)
    X = random.randn(n, p) + 1.5 / p**0.5 * random.randn(n_classes or 2, p)[y]
    rotation = np.linalg.qr(random.randn(p, p))[0]
    kinds = {
        "Gaussian": X,
        "unit rows": X / np.linalg.norm(X, axis=1, keepdims=True),
        "collinear": X * np.logspace(0, -3, p) @ rotation,
        "ReLU": (X[:, :4] @ random.randn(4, p) + 1).clip(min=0),
        "badly scaled": X * np.logspace(-2, 1, p),
        "duplicates": X[np.arange(n) % (n // 2)][:, np.arange(p) % (p - 1)],
    }
    return torch.tensor(kinds[kind]), torch.tensor(y if n_classes else 2 * y - 1)


def episodes(n_rows, n_features, *, signal=1.0, wrong=0.0, form="unit", count=8, n_classes=5):
    """Few-shot support sets of Gaussian classes, whose means have the length ``signal``.

    The rows have unit length. They are ``"centred"`` first, or get a ``"constant"`` column after.
    """
    generator = torch.Generator().manual_seed(0)
    y = torch.arange(n_rows) % n_classes
    is_wrong = torch.rand(count, n_rows, generator=generator) < wrong
    truth = (
        y + is_wrong * torch.randint(1, n_classes, is_wrong.shape, generator=generator)
    ) % n_classes
    means = signal * torch.randn(count, n_classes, n_features, generator=generator)
    X = means[torch.arange(count)[:, None], truth]
    X = (X + torch.randn(X.shape, generator=generator)).double()
    if form == "centred":
        X -= X.mean(1, keepdim=True)
    X = torch.nn.functional.normalize(X, dim=-1)
    return torch.nn.functional.pad(X, (0, int(form == "constant")), value=1.0), y
