"""What each of two ranks runs for ``test_distributed.py``. It saves what it saw."""

import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import torch
import torch.distributed as dist
from problems import blobs, clustered, separable, text

from rsvm_torch import solve


def sorted_problem():
    X, y = clustered(200, 5)
    return X[np.argsort(y)], np.sort(y)  # the first 70 rows have one class


# The rows, where rank 1's begin, and the other arguments.
CASES = {
    "penalty": (sorted_problem(), 70, {"lam": 2.0}),
    "budgets": (sorted_problem(), 70, {"kappa": [0.1, 0.12, 0.14, 0.3]}),
    "empty shard": (sorted_problem(), 0, {"kappa": 0.1}),
    "hard margin": (separable(30, 4), 10, {"kappa": 0.0}),
    "high rank": (
        (clustered(100, 31, sigma=1)[0][:, 1:], np.arange(100) % 2 * 2 - 1),
        50,
        {"lam": 1},
    ),
    "classes": (blobs(90, 5, 3), 40, {"kappa": 0.2, "n_classes": 3}),
    "classes, empty shard": (blobs(90, 5, 3), 0, {"lam": 2.0, "n_classes": 3}),
    "sparse": (text(120, 1500, 3), 50, {"lam": 0.5, "n_classes": 3}),
}


def round_differently():
    """Play another processor, whose sums and eigenvectors are just as right."""
    random, einsum, eigh = np.random.RandomState(0), np.einsum, np.linalg.eigh

    def noisy_einsum(subscripts, *arrays):
        result = einsum(subscripts, *arrays)
        return result * (1 + 4e-16 * random.randn(*result.shape)) if len(arrays) > 1 else result

    def flipped_eigh(matrices):
        values, vectors = eigh(matrices)
        return values * (1 + 4e-16), -vectors

    np.einsum, np.linalg.eigh = noisy_einsum, flipped_eigh


def sharded_solves(rank):
    seen = {}
    for name, ((X, y), cut, arguments) in CASES.items():
        rows = slice(cut, None) if rank else slice(cut)
        found = solve(X[rows], y[rows], **arguments, group=dist.group.WORLD)
        seen[name] = (found.w, found.factor, found.objective, found.gap)
    X, y = sorted_problem()
    faults = {"nan": {"X": X * np.nan}, "columns": {"X": X[:, :3]}, "lam": {"lam": 5.0}}
    for name, fault in faults.items():
        try:
            solve(**{"X": X, "y": y, "lam": 1.0} | (fault if rank else {}), group=dist.group.WORLD)
        except ValueError as error:
            seen[name] = str(error)
    return seen


if __name__ == "__main__":
    with mock.patch.object(dist, "destroy_process_group"):  # the cases go on in the example's group
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / "sharded_solve.py"))
    if dist.get_rank():
        round_differently()
    torch.save(sharded_solves(dist.get_rank()), f"{sys.argv[1]}/{dist.get_rank()}.pt")
    dist.barrier()  # torch 2.6 can hang if a group ends while its thread frees a tensor
    dist.destroy_process_group()
