"""Few-shot learning with wrong support labels: train a projection through each head's solution."""

import data
import numpy as np
import pandas as pd
import torch
from common import Bench, main, summary
from qpth.qp import QPFunction
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer

WAYS, SHOTS, QUERIES = 5, 5, 10
WRONG = (0, 20, 40)  # percent of each class's support rows
HELD_OUT = 0.35  # of the classes, and at least WAYS
EPISODES_A_STEP, LEARNING_RATE = 4, 2e-3
# What `strengths` tries, and the best of them: lam, or the hinge SVM's C.
GRID = {"conic": (0.3, 3.0, 30.0, 300.0), "hinge": (0.03, 0.3, 1.0, 10.0)}
CHOSEN = {"prototypes": 0.0, "hinge": 0.3, "conic": 3.0}
PEERS = ("prototypes", "hinge")
LABELS = torch.arange(WAYS).repeat_interleave(SHOTS)
QUERY_LABELS = torch.arange(WAYS).repeat_interleave(QUERIES)


def pools(task: data.Dataset) -> tuple[Tensor, ...]:
    """``(classes, rows, p)`` for training and, with other classes, for testing."""
    X, y = np.vstack([task.X, task.X_test]), np.append(task.y, task.y_test)
    order, size = np.random.RandomState(0).permutation(task.n_classes), np.bincount(y).min()
    pool = torch.tensor(np.stack([X[y == k][:size] for k in order])).float()
    return pool.tensor_split([-max(int(HELD_OUT * len(pool)), WAYS)])


def episodes(pool: Tensor, count: int, wrong: int) -> tuple[Tensor, Tensor]:
    """Support and query rows. A wrong row comes from another class of the same episode."""
    n_wrong, spare = SHOTS * wrong // 100, SHOTS + QUERIES
    classes = torch.rand(count, len(pool)).argsort()[:, :WAYS, None]
    rows = torch.rand(count, WAYS, pool.shape[1]).argsort()[..., : spare + WAYS * n_wrong]
    drawn = pool[classes, rows]  # (count, WAYS, rows, p)
    source = (torch.arange(WAYS)[:, None] + torch.randint(1, WAYS, (count, WAYS, n_wrong))) % WAYS
    slot = spare + torch.arange(WAYS * n_wrong).view(WAYS, n_wrong)
    drawn[:, :, :n_wrong] = drawn[torch.arange(count)[:, None, None], source, slot]
    return drawn[:, :, :SHOTS].flatten(1, 2), drawn[:, :, SHOTS:spare].flatten(1, 2)


def hinge_weights(X: Tensor, C: float) -> Tensor:
    """Crammer and Singer's SVM, by its dual in one variable for each row and class."""
    X, size = X.double(), len(LABELS) * WAYS
    own, unit = nn.functional.one_hot(LABELS).flatten().double(), torch.eye(size).double()
    Q = torch.kron(X @ X.mT, unit[None, :WAYS, :WAYS]) + 1e-6 * unit
    sums = torch.eye(len(LABELS)).double().repeat_interleave(WAYS, 1)
    alpha = QPFunction(verbose=-1, eps=1e-6)(Q, -own, unit, C * own, sums, 0 * sums[:, 0])
    return (alpha.view(len(X), -1, WAYS).mT @ X).float()


def query_logits(head: str, strength: float, support: Tensor, query: Tensor) -> Tensor:
    """``(episodes, WAYS, queries)``, on rows centred on the support and scaled to unit length."""
    center = support.mean(1, keepdim=True)
    support, query = (nn.functional.normalize(rows - center, dim=-1) for rows in (support, query))
    if head == "prototypes":
        means = support.unflatten(1, (WAYS, SHOTS)).mean(2)
        return means @ query.mT - means.square().sum(2, keepdim=True) / 2
    if head == "hinge":
        return hinge_weights(support, strength) @ query.mT
    return ConicSVMLayer(lam=strength, n_classes=WAYS)(support, LABELS).w @ query.mT


def accuracy(
    task: data.Dataset,
    head: str,
    strength: float,
    wrong: int,
    steps: int,
    classes: str,
    tests: int,
    seed: int,
) -> dict[str, float]:
    """Train for ``steps`` from the identity, then score ``tests`` episodes of those ``classes``."""
    training, held_out = pools(task)
    torch.manual_seed(seed)
    support, query = episodes(held_out if classes == "held out" else training, tests, wrong)
    projection = nn.Parameter(torch.eye(training.shape[-1]))
    log_scale = nn.Parameter(torch.tensor(2.0))
    groups = [{"params": [projection]}, {"params": [log_scale], "lr": 0.1}]
    optimizer = torch.optim.Adam(groups, LEARNING_RATE)

    def logits(support: Tensor, query: Tensor) -> Tensor:
        return query_logits(head, strength, support @ projection, query @ projection)

    for _ in range(steps):
        scores = log_scale.exp() * logits(*episodes(training, EPISODES_A_STEP, wrong))
        optimizer.zero_grad()
        nn.functional.cross_entropy(scores, QUERY_LABELS.expand(len(scores), -1)).backward()
        optimizer.step()
    with torch.no_grad():
        right = logits(support, query).argmax(1) == QUERY_LABELS
    return {"accuracy": 100 * right.float().mean().item()}


def runs(bench: Bench, strengths: dict[str, tuple[float, ...]], **grid: list) -> pd.DataFrame:
    task, wrong = data.load(bench, "banking77"), bench.size(WRONG, WRONG[-1:])
    return pd.concat(
        bench.run(
            accuracy, task=task, head=[head], strength=values, wrong=wrong, peers=PEERS, **grid
        )
        for head, values in strengths.items()
    )


def strengths(bench: Bench) -> None:
    found = runs(bench, GRID, steps=[0], classes=["training"], tests=[bench.size(100, 2)], seed=[0])
    table = summary(found, "accuracy", ["head", "strength"], "wrong")
    bench.show("Training classes, no projection: accuracy, % by wrong labels, %", table)


def heads(bench: Bench) -> None:
    found = runs(
        bench,
        {head: (strength,) for head, strength in CHOSEN.items()},
        steps=[0, bench.size(40, 1)],
        classes=["held out"],
        tests=[bench.size(80, 2)],
        seed=bench.seeds(3),
    )
    table = summary(found, "accuracy", ["wrong", "steps"], "head", best="max")
    bench.show("Held-out classes: accuracy, %", table)


if __name__ == "__main__":
    main(strengths, heads)
