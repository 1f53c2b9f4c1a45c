"""Test error of networks trained on wrong labels, and the cost of a training step."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import data
import numpy as np
import pandas as pd
import torch
from common import Bench, best_times, main, summary
from sklearn.preprocessing import StandardScaler
from torch import Tensor, nn

from rsvm_torch import ConicLoss, ConicSVMHead

EPOCHS = {
    "MNIST": 30, "digits": 100, "vehicle": 200, "music_one": 60, "music_mv": 60, "leaves_one": 100,
    "agnews_mv": 10, "banking77": 15, "rare_thyroid": 20, "rare_pageblocks": 20,
    "rare_mammography": 20, "labelme_one": 30, "semeval_rules": 30, "cifar10n_worst": 30,
}  # fmt: skip
CNN_EPOCHS = 20
SMALL_TASK_EPOCHS, FEW_FEATURES = 30, 8
PEERS = ("cross-entropy", "GCE")
METHODS = (*PEERS, "ConicLoss", "ConicSVMHead")
# The ways in which a head can use its solves. The last is too slow for any but a small task.
HEADS: dict[str, dict] = {
    "ConicSVMHead": {},
    "solve_every=1": {"solve_every": 1},
    "differentiate=True": {"differentiate": True},
    "cvxpylayers": {"differentiate": True, "solver": "cvxpylayers"},
}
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


def loss_of(method: str) -> Callable[[Tensor, Tensor], Tensor]:
    peers = dict(zip(PEERS, (nn.CrossEntropyLoss(), generalised_cross_entropy), strict=True))
    return peers.get(method) or ConicLoss()


class Learner:
    """A backbone with the head, or with a linear layer and a loss, and Adam at its defaults."""

    def __init__(
        self,
        task: data.Dataset,
        kind: str,
        method: str,
        fused: bool = False,
        features: int | None = None,
    ) -> None:
        features = features or (FEATURES if task.n_classes <= FEATURES else MANY_FEATURES)
        self.net, self.head = backbone(kind, task.X.shape[1], features), None
        if method in HEADS:
            self.head = ConicSVMHead(features, task.n_classes, **HEADS[method])
            self.loss: Callable[[Tensor, Tensor], Tensor] = self.head.loss
        else:
            self.net.append(nn.Linear(features, task.n_classes))
            self.loss = loss_of(method)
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
) -> dict[str, float]:
    """Test error after the last epoch, and the recall of the worst class and of class 1."""
    task = data.contaminate(scaled(task), labels, seed)
    torch.manual_seed(seed)
    learner = Learner(task, network, method, fused=True)
    for _ in range(1 if quick else CNN_EPOCHS if network == "CNN" else EPOCHS[task.name]):
        learner.epoch()
    right = learner.predict(torch.tensor(task.X_test).float()).numpy() == task.y_test
    recalls = 100 * pd.Series(right).groupby(task.y_test).mean()
    return {"error": 100 * np.mean(~right), "worst recall": recalls.min(), "recall": recalls.get(1)}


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
        quick=[bench.quick],
        peers=PEERS,
        **{"method": METHODS if chosen == "all" else [chosen], "seed": bench.seeds(3), **grid},
    )


def flips(bench: Bench) -> None:
    labels = bench.size(["clean", "20% flipped", "40% flipped", "30% pair flips"], ["20% flipped"])
    runs = pd.concat(
        [
            compare(bench, ["vehicle", "digits", "MNIST"], labels),
            compare(bench, ["MNIST"], labels, "CNN"),
        ]
    )
    runs = runs.sort_values("labels", key=lambda column: column.map(labels.index), kind="stable")
    table = partial(summary, runs, "error", columns="method", best="min")
    bench.show("Flipped labels: test error, %", table(["labels", "task", "network"]))
    bench.show("The mean of the four tasks", table("labels"))


def crowds(bench: Bench) -> None:
    names = "music_one music_mv leaves_one agnews_mv labelme_one semeval_rules cifar10n_worst"
    runs = compare(bench, names.split(), ["as given"])
    table = partial(summary, runs, columns="method", best="min")
    bench.show("People's labels: test error, %", table("error", "task"))
    bench.show("The mean of those sets", table("error", "labels"))
    bench.show("The worst class's recall, %", table("worst recall", "task", best="max"))


def many_classes(bench: Bench) -> None:
    runs = compare(bench, ["banking77"], ["clean", "40% flipped"])
    for value, best in (("error", "min"), ("worst recall", "max")):
        bench.show(f"banking77: {value}, %", summary(runs, value, "labels", "method", best=best))


def rare_classes(bench: Bench) -> None:
    runs = compare(bench, list(data.RARE), ["as given"], seed=bench.seeds(5))
    for value, best in (("recall", "max"), ("error", "min")):
        bench.show(f"A rare class: {value}, %", summary(runs, value, "task", "method", best=best))
    if "cross-entropy" in runs.get("method", pd.Series()).values:
        recall = runs.pivot_table("recall", ["task", "seed"], "method", sort=False)
        behind = recall.rsub(recall.pop("cross-entropy"), axis=0).groupby("task", sort=False).max()
        bench.show("The most by which a seed's recall trails cross-entropy's", behind)


def small_task(
    task: data.Dataset, labels: str, method: str, epochs: int, seed: int
) -> dict[str, float]:
    """With a rate that falls to zero, and few enough features for cvxpylayers."""
    task = data.contaminate(scaled(task), labels, seed)
    torch.manual_seed(seed)
    learner = Learner(task, "MLP", method, fused=True, features=FEW_FEATURES)
    scheduler = torch.optim.lr_scheduler.LinearLR(learner.optimizer, 1.0, 0.0, epochs)
    start = time.process_time()
    for _ in range(epochs):
        learner.epoch()
        scheduler.step()
    seconds = time.process_time() - start
    wrong = learner.predict(torch.tensor(task.X_test).float()).numpy() != task.y_test
    return {"error": 100 * wrong.mean(), "seconds": seconds}


def through_the_solve(bench: Bench) -> None:
    """cvxpylayers takes seconds a step with four classes, so it runs on the smaller task alone."""
    run = partial(
        bench.run,
        small_task,
        labels=bench.size(["clean", "30% flipped"], ["clean"]),
        epochs=[bench.size(SMALL_TASK_EPOCHS, 1)],
        seed=bench.seeds(3),
        peers=PEERS,
    )
    methods = ["cross-entropy", *HEADS]
    runs = [run(task=data.load(bench, "wdbc"), method=methods)]
    runs.append(run(task=data.load(bench, "vehicle"), method=methods[:-1]))
    for task, own in pd.concat(runs).groupby("task", sort=False):
        table = summary(own, "error", "method", "labels")
        table["seconds"] = own.groupby("method").seconds.mean()
        bench.show(f"Gradients through the head's solve on {task}: test error, %", table)


def step_ratio(task: data.Dataset, method: str, epochs: int) -> dict[str, float]:
    """A method's epochs over cross-entropy's, taking turns. The first epoch solves most often."""
    task = scaled(task)
    torch.manual_seed(0)
    ours, peer = Learner(task, "MLP", method), Learner(task, "MLP", "cross-entropy")
    mine, theirs = np.transpose(
        [best_times(ours.epoch, peer.epoch, repeats=1) for _ in range(epochs)]
    )
    return {
        "ms a step": 1e3 * mine.mean() / -(-len(task.y) // BATCH),
        "times cross-entropy's": mine.sum() / theirs.sum(),
        "in the first epoch": mine[0] / np.median(theirs),
        "in the last half": mine[epochs // 2 :].sum() / theirs[epochs // 2 :].sum(),
    }


def steps(bench: Bench) -> None:
    runs = [
        bench.run(
            step_ratio,
            timed=True,
            task=[task],
            method=METHODS[2:],
            epochs=[bench.size(EPOCHS[task.name], 1)],
        )
        for task in data.load(bench, "banking77", "MNIST", "vehicle")
    ]
    bench.show("The cost of a step, over a whole training", pd.concat(runs))


if __name__ == "__main__":
    main(
        flips, crowds, many_classes, rare_classes, through_the_solve, steps,
        method=["all", *METHODS],
    )  # fmt: skip
