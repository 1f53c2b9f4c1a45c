"""Accuracy of networks trained on wrong labels, and the cost of a training step."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import data
import pandas as pd
import torch
from common import Bench, best_times, main, summary
from sklearn.preprocessing import StandardScaler
from torch import Tensor, nn

from rsvm_torch import ConicLoss, ConicSVMHead

EPOCHS = {
    "MNIST": 30, "digits": 100, "vehicle": 200, "music_one": 60, "music_mv": 60, "leaves_one": 100,
    "agnews_mv": 10, "banking77": 15, "rare_thyroid": 20, "rare_pageblocks": 20,
}  # fmt: skip
CNN_EPOCHS = 20
PEERS = ("cross-entropy", "GCE")
METHODS = (*PEERS, "ConicLoss", "ConicSVMHead")
FEATURES, MANY_FEATURES, BATCH, GCE_Q = 16, 64, 128, 0.7


def backbone(kind: str, inputs: int, features: int = FEATURES) -> nn.Sequential:
    if kind == "MLP":
        return nn.Sequential(nn.Linear(inputs, 256), nn.ReLU(), nn.Linear(256, features))
    return nn.Sequential(
        nn.Unflatten(1, (1, 28, 28)),
        nn.Conv2d(1, 16, 5, stride=2), nn.ReLU(),
        nn.Conv2d(16, 32, 3, stride=2), nn.ReLU(),
        nn.Flatten(), nn.Linear(800, 64), nn.ReLU(), nn.Linear(64, features),
    )  # fmt: skip


def generalised_cross_entropy(logits: Tensor, target: Tensor) -> Tensor:
    log_p = -nn.functional.cross_entropy(logits, target, reduction="none")
    return (1 - (GCE_Q * log_p).exp()).mean() / GCE_Q


class Learner:
    """A backbone with the head, or with a linear layer and a loss, and Adam at its defaults."""

    def __init__(
        self, task: data.Dataset, kind: str, method: str, fused: bool = False, **options: float
    ) -> None:
        features = FEATURES if task.n_classes <= FEATURES else MANY_FEATURES
        self.net, self.head = backbone(kind, task.X.shape[1], features), None
        if method == "ConicSVMHead":
            self.head = ConicSVMHead(features, task.n_classes, **options)
            self.loss: Callable[[Tensor, Tensor], Tensor] = self.head.loss
        else:
            self.net.append(nn.Linear(features, task.n_classes))
            peers = dict(
                zip(PEERS, (nn.CrossEntropyLoss(), generalised_cross_entropy), strict=True)
            )
            self.loss = peers.get(method) or ConicLoss()
        self.optimizer = torch.optim.Adam(self.net.parameters(), fused=fused)
        self.X, self.y = torch.tensor(task.X).float(), torch.tensor(task.y).long()

    def epoch(self) -> None:
        for rows in torch.randperm(len(self.y)).split(BATCH):
            self.optimizer.zero_grad()
            self.loss(self.net(self.X[rows]), self.y[rows]).backward()
            self.optimizer.step()

    @torch.no_grad()
    def predict(self, X: Tensor) -> Tensor:
        if self.head is None:
            return self.net(X).argmax(1)
        self.head.fit(self.net(self.X), self.y)
        return self.head(self.net(X)).argmax(1)


def scaled(task: data.Dataset) -> data.Dataset:
    """Split, with pixels in [0, 1] and other columns standardised."""
    task = task.split(0, most_rows=None)
    if task.name in ("MNIST", "digits"):
        return replace(task, X=task.X / task.X.max(), X_test=task.X_test / task.X.max())
    scaler = StandardScaler().fit(task.X)
    return replace(task, X=scaler.transform(task.X), X_test=scaler.transform(task.X_test))


def trained(
    task: data.Dataset,
    network: str,
    labels: str,
    method: str,
    seed: int,
    quick: bool,
    **options: float,
) -> dict[str, float]:
    """Test accuracy after the last epoch, and the recall of the worst class and of class 1."""
    task = data.contaminate(scaled(task), labels, seed)
    torch.manual_seed(seed)
    learner = Learner(task, network, method, fused=True, **options)
    for _ in range(1 if quick else CNN_EPOCHS if network == "CNN" else EPOCHS[task.name]):
        learner.epoch()
    right = learner.predict(torch.tensor(task.X_test).float()).numpy() == task.y_test
    recalls = 100 * pd.Series(right).groupby(task.y_test).mean()
    return {"accuracy": 100 * right.mean(), "worst recall": recalls.min(), "recall": recalls[1]}


def compare(
    bench: Bench, names: list[str], labels: list[str], network: str = "MLP", **grid: list
) -> pd.DataFrame:
    """Every method that ``--method`` allows, on these sets."""
    chosen = bench.chosen["method"]
    return bench.run(
        trained,
        task=data.load(bench, *names),
        network=[network],
        labels=labels,
        seed=bench.seeds(3),
        quick=[bench.quick],
        peers=PEERS,
        **{"method": METHODS if chosen == "all" else [chosen], **grid},
    )


def flips(bench: Bench) -> None:
    labels = bench.size(["clean", "20% flipped", "40% flipped", "30% to next"], ["20% flipped"])
    runs = pd.concat(
        [
            compare(bench, ["vehicle", "digits", "MNIST"], labels),
            compare(bench, ["MNIST"], labels, "CNN"),
        ]
    )
    runs = runs.sort_values("labels", key=lambda column: column.map(labels.index), kind="stable")
    table = partial(summary, runs, "accuracy", columns="method", best="max")
    bench.show("Flipped labels: accuracy, %", table(["labels", "task", "network"]))
    bench.show("The mean of the four tasks", table("labels"))


def crowds(bench: Bench) -> None:
    runs = compare(bench, ["music_one", "music_mv", "leaves_one", "agnews_mv"], ["as given"])
    table = partial(summary, runs, columns="method", best="max")
    bench.show("People's labels: accuracy, %", table("accuracy", "task"))
    bench.show("The mean of the four sets", table("accuracy", "labels"))
    bench.show("The worst class's recall, %", table("worst recall", "task"))


def many_classes(bench: Bench) -> None:
    runs = compare(bench, ["banking77"], ["clean", "40% flipped"])
    for value in ("accuracy", "worst recall"):
        bench.show(f"banking77: {value}, %", summary(runs, value, "labels", "method", best="max"))


def rare_classes(bench: Bench) -> None:
    runs = compare(bench, list(data.RARE), ["as given"])
    for value in ("recall", "accuracy"):
        bench.show(f"A rare class: {value}, %", summary(runs, value, "task", "method", best="max"))


def tolerance(bench: Bench) -> None:
    runs = compare(bench, ["music_one"], ["as given"], method=["ConicSVMHead"], tol=[1e-2])
    table = summary(runs, "accuracy", "task", "method")
    bench.show("With tol=1e-2: accuracy, %", table)


def step_ratio(task: data.Dataset, method: str, tol: float, repeats: int) -> dict[str, float]:
    """The best epoch of a method over the best of cross-entropy, taking turns."""
    task = scaled(task)
    torch.manual_seed(0)
    ours, peer = Learner(task, "MLP", method, tol=tol), Learner(task, "MLP", "cross-entropy")
    mine, theirs = best_times(ours.epoch, peer.epoch, repeats=repeats)
    steps = -(-len(task.y) // BATCH)
    return {"ms a step": 1e3 * mine / steps, "times cross-entropy's": mine / theirs}


def steps(bench: Bench) -> None:
    run = partial(bench.run, step_ratio, timed=True)
    small, large = data.load(bench, "vehicle", "MNIST"), data.load(bench, "banking77", "MNIST")
    loss = run(task=small, method=["ConicLoss"], tol=[math.nan], repeats=[bench.size(60, 1)])
    head = run(task=large, method=["ConicSVMHead"], tol=[1e-6, 1e-2], repeats=[bench.size(4, 1)])
    bench.show("The cost of a step", pd.concat([loss, head]).drop(columns="repeats"))


if __name__ == "__main__":
    main(flips, crowds, many_classes, rare_classes, tolerance, steps, method=["all", *METHODS])
