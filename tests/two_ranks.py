"""What each of two ranks runs for ``test_distributed.py``. It saves what it saw."""

import os
import sys

import networks
import numpy as np
import torch
import torch.distributed as dist
from problems import clustered
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch import solve

CUTS = {"uneven": 70, "empty": 0}
FORMS = {"lam": 2.0, "kappa": [0.1, 0.3]}


def sorted_problem():
    X, y = clustered(200, 5)
    return X[np.argsort(y)], np.sort(y)  # the first 70 rows have one class


def sharded_solves(rank):
    (X, y), seen = sorted_problem(), {}
    for name, cut in CUTS.items():
        rows = slice(cut, None) if rank else slice(cut)
        for form, value in FORMS.items():
            solution = solve(X[rows], y[rows], **{form: value}, group=dist.group.WORLD)
            seen[name, form] = (solution.w, solution.objective, solution.gap)
    faults = {"nan": {"X": X * np.nan}, "columns": {"X": X[:, :3]}, "lam": {"lam": 5.0}}
    for name, fault in faults.items():
        try:
            solve(**{"X": X, "y": y, "lam": 1.0} | (fault if rank else {}), group=dist.group.WORLD)
        except ValueError as error:
            seen[name] = str(error)
    return seen


def ddp_fits(rank):
    X, y, seen = networks.X, networks.y, {}
    for name, rows in {
        "one class": (y == 0) != bool(rank),
        "uneven": (torch.arange(97) < 80) != bool(rank),
    }.items():
        model, data = networks.module(lr=0.01), DataLoader(TensorDataset(X[rows], y[rows]), 16)
        run = networks.trainer(strategy="ddp", devices=2, use_distributed_sampler=False)
        run.fit(model, data, networks.loader())
        seen[name, "ddp"] = model.state_dict()
    return seen


if __name__ == "__main__":
    rank = int(os.environ["RANK"])
    seen = ddp_fits(rank) | sharded_solves(rank)
    torch.save(seen, f"{sys.argv[1]}/{rank}.pt")
