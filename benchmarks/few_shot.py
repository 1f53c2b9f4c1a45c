"""Few-shot learning with wrong support labels: learn the rows' weights through each head."""

import sys
from pathlib import Path

import data
import numpy as np
import pandas as pd
import torch
from common import Bench, main, summary
from peers import hinge_weights
from torch import Tensor, nn

from rsvm_torch import ConicSVMLayer

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from episodes import LABELS, QUERY_LABELS, SHOTS, WAYS, Weighting, episodes, mixed_episodes

# The wrong rows among each class's five, and whether they all come from one other class.
FAULTS = {
    "clean": (0, False),
    "20% random flips": (1, False),
    "40% random flips": (2, False),
    "40% pair flips": (2, True),
}
HELD_OUT = 0.35  # of the classes, and at least WAYS
STEPS, EPISODES_A_STEP, LEARNING_RATE = 200, 8, 0.02
# What `strengths` tries for lam, or the hinge SVM's C. The chosen ones lie in the middle of the
# good range, since training multiplies them by a factor between 1/e and e.
GRID = {"hinge": (0.03, 0.1, 0.3, 1.0), "conic": (1.0, 3.0, 10.0, 30.0)}
CHOSEN = {"prototypes": 0.0, "hinge": 0.1, "conic": 3.0}
PEERS = ("prototypes", "hinge")


def pools(task: data.Dataset) -> tuple[Tensor, ...]:
    """``(classes, rows, p)`` for training and, with other classes, for testing."""
    X = np.vstack([task.X, task.X_test])
    y = np.append(task.y_true, task.y_test)
    order = np.random.RandomState(0).permutation(task.n_classes)
    size = np.bincount(y).min()
    pool = torch.tensor(np.stack([X[y == k][:size] for k in order])).float()
    return pool.tensor_split([-max(int(HELD_OUT * len(pool)), WAYS)])


def query_logits(
    head: str, strength: float, weighting: Weighting | None, support: Tensor, query: Tensor
) -> Tensor:
    """``(episodes, WAYS, queries)``."""
    equal = torch.ones(support.shape[:2]), torch.ones(len(support))
    weight, factor = weighting(support) if weighting else equal
    if head == "prototypes":
        means = (weight[..., None] * support).unflatten(1, (WAYS, SHOTS)).mean(2)
        return means @ query.mT - means.square().sum(2, keepdim=True) / 2
    if head == "hinge":
        return hinge_weights(support, LABELS, strength * factor[:, None] * weight, WAYS) @ query.mT
    layer = ConicSVMLayer(lam=strength, n_classes=WAYS)
    return layer(support, LABELS, weight, lam=strength * factor).w @ query.mT


def learned_weighting(head: str, strength: float, pool: Tensor, steps: int) -> Weighting:
    weighting = Weighting()
    log_scale = nn.Parameter(torch.tensor(2.0))
    groups = [{"params": weighting.parameters()}, {"params": [log_scale], "lr": 0.1}]
    optimizer = torch.optim.Adam(groups, LEARNING_RATE)
    scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, steps)
    target = QUERY_LABELS.expand(EPISODES_A_STEP, -1)
    for _ in range(steps):
        logits = query_logits(head, strength, weighting, *mixed_episodes(pool, EPISODES_A_STEP))
        optimizer.zero_grad()
        nn.functional.cross_entropy(log_scale.exp() * logits, target).backward()
        optimizer.step()
        scheduler.step()
    return weighting


def errors(
    task: data.Dataset, head: str, strength: float, steps: int, classes: str, tests: int, seed: int
) -> dict[str, float]:
    """Train for ``steps`` on mixed faults, then score ``tests`` episodes of each fault."""
    training, held_out = pools(task)
    torch.manual_seed(seed)
    pool = held_out if classes == "held out" else training
    tasks = {
        fault: episodes(pool, torch.full((tests,), n_wrong), torch.full((tests,), pairs))
        for fault, (n_wrong, pairs) in FAULTS.items()
    }
    weighting = learned_weighting(head, strength, training, steps) if steps else None
    with torch.no_grad():
        logits = {f: query_logits(head, strength, weighting, *rows) for f, rows in tasks.items()}
    return {f: 100 * (u.argmax(1) != QUERY_LABELS).float().mean().item() for f, u in logits.items()}


def runs(
    bench: Bench, name: str, strengths: dict[str, tuple[float, ...]], **grid: list
) -> pd.DataFrame:
    """A row for each run and fault."""
    stand_in = [data.generated(name, 2 * WAYS, 32, 800).split(0)]
    task = stand_in if bench.quick else data.load(bench, name)
    found = pd.concat(
        bench.run(errors, task=task, head=[head], strength=values, peers=PEERS, **grid)
        for head, values in strengths.items()
    )
    if found.empty:
        return found
    return found.melt(["head", "strength", "steps", "seed"], [*FAULTS], "fault", "error")


def strengths(bench: Bench) -> None:
    grid = {"steps": [0], "classes": ["training"], "tests": [bench.size(200, 1)], "seed": [0]}
    table = summary(runs(bench, "banking77", GRID, **grid), "error", ["head", "strength"], "fault")
    bench.show("The training classes, with equal weights: error, %", table)


def heads(bench: Bench) -> None:
    for name in bench.size(["banking77", "cifar10n_worst"], ["banking77"]):
        found = runs(
            bench,
            name,
            {head: (strength,) for head, strength in CHOSEN.items()},
            steps=[0, bench.size(STEPS, 1)],
            classes=["held out"],
            tests=[bench.size(200, 1)],
            seed=bench.seeds(3),
        )
        table = summary(found, "error", ["head", "steps"], "fault")
        bench.show(f"The held-out classes of {name}: error, %", table)


if __name__ == "__main__":
    main(strengths, heads)
