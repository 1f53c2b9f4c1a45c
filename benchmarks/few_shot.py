"""Few-shot learning with wrong support labels: ``ConicFewShotHead`` against other heads."""

import math
from collections.abc import Callable
from functools import partial

import data
import numpy as np
import pandas as pd
import raw
import torch
from common import Bench, best_times, main, summary
from peers import hinge_weights
from torch import Tensor, nn

from rsvm_torch import ConicFewShotHead, ConicSVMLayer

WAYS, QUERIES = 5, 10
QUERY_LABELS = torch.arange(WAYS).repeat_interleave(QUERIES)
# The share of each class's rows that is wrong, and whether those all come from one other class.
FLIPS = {
    "clean": (0.0, False),
    "20% random": (0.2, False),
    "40% random": (0.4, False),
    "40% pairs": (0.4, True),
}
FAULTS = (*FLIPS, "outliers")
OUTLIER_SHARE, OUTLIER_SPREAD = 0.1, 10  # of the support rows; times each feature's deviation
HELD_OUT = 0.35  # of the classes, and at least WAYS
MOST_ROWS = 300  # of a class
STEPS, EPISODES_A_STEP, BACKBONE_RATE, HEAD_RATE = 300, 8, 1e-3, 0.02
LAYER_LAM, HINGE_C = 3.0, 0.1  # chosen on the training classes of banking77
PEERS = ("prototypes", "soft k-means", "hinge SVM")

Episodes = tuple[Tensor, Tensor, Tensor]  # the support, its labels and the queries


class Peer(nn.Module):
    """On centred rows of unit length. Its settings were chosen where ours were, and train too."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.logs = nn.Parameter(torch.tensor([8.0, 14.0, 3.0, HINGE_C]).log())

    def forward(self, support: Tensor, labels: Tensor, query: Tensor) -> Tensor:
        scale, sharpness, own_label, C = self.logs.exp()
        support, query = normalised(support, query)
        if self.name == "hinge SVM":
            return (
                scale * query @ hinge_weights(support, labels, C.expand(support.shape[:2]), WAYS).mT
            )
        if self.name == "the bare layer":
            return scale * query @ ConicSVMLayer(LAYER_LAM, n_classes=WAYS)(support, labels).w.mT
        beliefs = given = nn.functional.one_hot(labels).float().expand(len(support), -1, -1)
        cosines = (support @ support.mT) * (1 - torch.eye(len(labels)))
        for _ in range(4 if self.name == "soft k-means" else 0):
            others = (beliefs.sum(1, keepdim=True) - beliefs).clamp(min=1e-6)
            beliefs = (sharpness * (cosines @ beliefs) / others + own_label * given).softmax(2)
        means = (beliefs / beliefs.sum(1, keepdim=True)).mT @ support
        return scale * (query @ means.mT - means.square().sum(2)[:, None] / 2)


def with_svm_share(logit: float) -> ConicFewShotHead:
    head = ConicFewShotHead()
    head.svm_logit.requires_grad_(False).fill_(logit)
    return head


HEADS: dict[str, Callable[[], nn.Module]] = {name: partial(Peer, name) for name in PEERS} | {
    "ConicFewShotHead": ConicFewShotHead,
    "without its SVM": partial(with_svm_share, -math.inf),
    "its SVM alone": partial(with_svm_share, math.inf),
    "the bare layer": partial(Peer, "the bare layer"),
}


class Adapter(nn.Module):
    """A backbone for features, which begins as the identity."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.change = nn.Sequential(nn.Linear(width, 128), nn.ReLU(), nn.Linear(128, width))
        nn.init.zeros_(self.change[2].weight)

    def forward(self, rows: Tensor) -> Tensor:
        return rows + self.change(rows)


def normalised(support: Tensor, query: Tensor) -> list[Tensor]:
    center = support.mean(1, keepdim=True)
    return [nn.functional.normalize(rows - center, dim=2) for rows in (support, query)]


def pools(task: data.Dataset) -> tuple[Tensor, ...]:
    """``(classes, rows, p)`` for training and, with other classes, for testing."""
    X = np.vstack([task.X, task.X_test])
    X = X.reshape(len(X), -1) / (255 if X.dtype == np.uint8 else 1)
    y = np.append(task.y_true, task.y_test)
    order = np.random.RandomState(0).permutation(task.n_classes)
    size = min(np.bincount(y).min(), MOST_ROWS)
    pool = torch.tensor(np.stack([X[y == k][:size] for k in order])).float()
    return pool.tensor_split([-max(int(HELD_OUT * len(pool)), WAYS)])


def episodes(pool: Tensor, shots: int, wrong: Tensor, pairs: Tensor) -> Episodes:
    """One for each share of ``wrong`` rows, which with ``pairs`` come from the next class."""
    n = len(wrong)
    labels = torch.arange(WAYS).repeat_interleave(shots)
    is_wrong = torch.arange(shots) < (shots * wrong).round()[:, None, None]
    shift = torch.randint(1, WAYS, (n, WAYS, shots)).where(~pairs[:, None, None], 1)
    source = (labels.view(WAYS, shots) + shift * is_wrong) % WAYS
    source = torch.cat([source.flatten(1), QUERY_LABELS.expand(n, -1)], 1)
    classes = torch.rand(n, len(pool)).argsort().gather(1, source)
    turn = nn.functional.one_hot(source).cumsum(1).gather(2, source[..., None])[..., 0]
    rows = pool[classes, torch.rand(n, pool.shape[1]).argsort().gather(1, turn)]
    return rows[:, : len(labels)], labels, rows[:, len(labels) :]


def with_fault(pool: Tensor, shots: int, fault: str, n: int) -> Episodes:
    wrong, pairs = FLIPS.get(fault, FLIPS["clean"])
    support, labels, query = episodes(pool, shots, torch.full((n,), wrong), torch.full((n,), pairs))
    if fault == "outliers":
        is_far = torch.rand(n, len(labels), 1).argsort(1) < OUTLIER_SHARE * len(labels)
        deviation = OUTLIER_SPREAD * pool.flatten(0, 1).std(0)
        support = support + is_far * deviation * torch.randn_like(support)
    return support, labels, query


def mixed(pool: Tensor, n: int) -> Episodes:
    """Of five shots, none, one or two are wrong; in half of the episodes, in pairs."""
    return episodes(pool, 5, torch.randint(3, (n,)) / 5, torch.rand(n) < 0.5)


def loss_of(logits: Tensor) -> Tensor:
    return nn.functional.cross_entropy(logits.mT, QUERY_LABELS.expand(len(logits), -1))


@torch.no_grad()
def error_of(classify: Callable[..., Tensor], tests: Episodes) -> float:
    return 100 * (classify(*tests).argmax(2) != QUERY_LABELS).float().mean().item()


def untrained_errors(task: data.Dataset, head: str, shots: int, n: int, seed: int) -> dict:
    torch.manual_seed(seed)
    pool = pools(task)[1]
    return {fault: error_of(HEADS[head](), with_fault(pool, shots, fault, n)) for fault in FAULTS}


def trained_error(task: data.Dataset, head: str, steps: int, n: int, seed: int) -> dict:
    torch.manual_seed(seed)
    training, held_out = pools(task)
    tests = mixed(held_out, n)
    backbone, top = Adapter(training.shape[2]), HEADS[head]()

    def classify(support: Tensor, labels: Tensor, query: Tensor) -> Tensor:
        return top(backbone(support), labels, backbone(query))

    groups = [{"params": backbone.parameters()}, {"params": top.parameters(), "lr": HEAD_RATE}]
    optimizer = torch.optim.Adam(groups, BACKBONE_RATE)
    scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, steps)
    before = error_of(classify, tests)
    for _ in range(steps):
        optimizer.zero_grad()
        loss_of(classify(*mixed(training, EPISODES_A_STEP))).backward()
        optimizer.step()
        scheduler.step()
    return {"before": before, "error": error_of(classify, tests)}


def time_ratio(task: data.Dataset, shots: int, fault: str, n: int) -> dict:
    """Both passes through ``n`` batches. The layer gets rows that are already normalised."""
    torch.manual_seed(0)
    batches = [with_fault(pools(task)[1], shots, fault, EPISODES_A_STEP) for _ in range(n)]
    prepared = [(*normalised(support, query), labels) for support, labels, query in batches]
    layer, head = ConicSVMLayer(LAYER_LAM, n_classes=WAYS), ConicFewShotHead()

    def bare() -> None:
        for support, query, labels in prepared:
            loss_of(
                query.requires_grad_() @ layer(support.requires_grad_(), labels).w.mT
            ).backward()

    def whole() -> None:
        for support, labels, query in batches:
            loss_of(head(support.requires_grad_(), labels, query.requires_grad_())).backward()

    ours, layers = best_times(whole, bare, repeats=3)
    return {"ratio": ours / layers}


def tasks(bench: Bench) -> list[data.Dataset]:
    if bench.quick:
        return [data.generated("generated", 2 * WAYS, 32, 800).split(0)]
    pixels = [own for own in raw.images(bench) if own.name == "fashion_one"]
    return [*data.load(bench, "banking77", "cifar10n_worst"), *pixels]


def untrained(bench: Bench) -> None:
    heads = [name for name in HEADS if name != "hinge SVM"]
    grid = {"shots": bench.size([5, 15], [5]), "n": [bench.size(200, 1)], "seed": bench.seeds(3)}
    runs = bench.run(untrained_errors, task=tasks(bench), head=heads, peers=PEERS, **grid)
    if not runs.empty:
        runs = runs.melt(["task", "head", "shots", "seed"], FAULTS, "fault", "error")
    bench.show(
        "Untrained, mean of the sets: error, %", summary(runs, "error", ["shots", "head"], "fault")
    )
    bench.show("Each set", summary(runs, "error", ["task", "shots", "head"], "fault"))


def trained(bench: Bench) -> None:
    heads = [*PEERS, "ConicFewShotHead", "without its SVM"]
    grid = {"steps": [bench.size(STEPS, 1)], "n": [bench.size(400, 1)], "seed": bench.seeds(3)}
    runs = bench.run(trained_error, task=tasks(bench), head=heads, peers=PEERS, **grid)
    if not runs.empty:
        runs = pd.concat([runs, runs.assign(task="mean")])
    bench.show("Before meta-training: error, %", summary(runs, "before", "task", "head"))
    bench.show("After it", summary(runs, "error", "task", "head", best="min"))


def time(bench: Bench) -> None:
    grid = {"shots": bench.size([5, 15], [5]), "fault": ["clean", "40% random"]}
    runs = bench.run(time_ratio, task=tasks(bench), n=[bench.size(8, 1)], timed=True, **grid)
    table = summary(runs, "ratio", ["task", "shots"], "fault", digits=2)
    bench.show("The head's time over the bare layer's", table)


if __name__ == "__main__":
    main(untrained, trained, time)
