"""Fine-tune MiniLM on texts with doubtful labels, under each loss and under the head."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import data
import numpy as np
import pandas as pd
import raw
import torch
from common import Bench, main, summary
from noisy_labels import METHODS, PEERS, loss_of
from torch import Tensor, nn

from rsvm_torch import ConicSVMHead

ROWS = 800
EPOCHS = 4
BATCH = 32
RATES = (5e-5, 2e-4)
FASTER_RATE = 5e-4  # is tried too where the labels may be right, since those bear it
MOST_TOKENS = 32
CROSS_ENTROPY, GCE, LOSS, HEAD = METHODS
GIVEN = "as given"
# The tuning sets on which every rate is tried, with one seed. All runs get the best one.
RATE_SETS = ("semeval_llm", "weather_one", "trec_rules", "emotions_one", "fashion_one")
# The sets that are also run on their true labels, and on those with random flips.
FLIPPED_SETS = ("emotions_one", "tweets_one")


def targets(task: data.Dataset, labels: str, seed: int) -> np.ndarray:
    """What the first ``ROWS`` rows are trained on."""
    truth = task.y_true[:ROWS]
    start = task.y[:ROWS] if labels == GIVEN else truth
    return data.contaminate(replace(task, y=start, y_true=truth), labels, seed).y


def linear_layer(width: int, n_classes: int) -> nn.Module:
    """Features of unit length would keep the logits of a new layer too small to learn."""
    return nn.Sequential(nn.LayerNorm(width, elementwise_affine=False), nn.Linear(width, n_classes))


@torch.no_grad()
def features(backbone: nn.Module, rows: Tensor) -> Tensor:
    backbone.eval()
    return torch.cat([backbone(part) for part in rows.split(4 * BATCH)])


def train(
    network: nn.Module,
    loss: Callable[[Tensor], Tensor],
    rows: Tensor,
    rate: float,
    seed: int,
    epochs: int = EPOCHS,
) -> None:
    """Adam, on the ``loss`` of shuffled batches of the ``rows``."""
    optimizer = torch.optim.Adam(network.parameters(), rate, fused=True)
    order = torch.Generator().manual_seed(seed)
    shuffles = (rows[torch.randperm(len(rows), generator=order)] for _ in range(epochs))
    batches = [own for epoch in shuffles for own in epoch.tensor_split(-(-len(rows) // BATCH))]
    scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, len(batches))
    network.train()
    for batch in batches:
        loss(batch).backward()
        optimizer.step()
        optimizer.zero_grad()
        scheduler.step()


def fine_tuned(
    task: data.Dataset, labels: str, method: str, rate: float, seed: int
) -> dict[str, float]:
    target = torch.tensor(targets(task, labels, seed))
    rows = torch.arange(len(target))
    backbone = raw.by_row(task, raw.encoder_for(task.X), MOST_TOKENS)
    torch.manual_seed(seed)
    make_top = ConicSVMHead if method == HEAD else linear_layer
    top = make_top(backbone.encoder.out_features, task.n_classes)
    criterion = loss_of(method)

    def loss(batch: Tensor) -> Tensor:
        if isinstance(top, ConicSVMHead):
            return top.loss(backbone(batch), target[batch])
        return criterion(top(backbone(batch)), target[batch])

    train(nn.ModuleList([backbone, top]), loss, rows, rate, seed)
    if isinstance(top, ConicSVMHead):
        top.fit(features(backbone, rows), target)
    test_rows = len(task.X) + torch.arange(len(task.X_test))
    predicted = top(features(backbone, test_rows)).argmax(1).numpy()
    return {"error": 100 * np.mean(predicted != task.y_test)}


def at_best_rates(
    bench: Bench,
    sets: list[data.Dataset],
    ways: list[tuple[str, str]],
    rates: tuple[float, ...] = RATES,
) -> pd.DataFrame:
    """Each way of training, at the rate that did best on the ``RATE_SETS`` among ``sets``."""
    tuning = [task for task in sets if task.name in RATE_SETS]
    runs = []
    for labels, method in ways if tuning else ():
        way = {"labels": [labels], "method": [method]}
        run = partial(bench.run, fine_tuned, peers=PEERS, **way)
        tried = run(task=tuning, rate=rates, seed=[0])
        rate = float(tried.groupby("rate").error.mean().idxmin())
        runs.append(run(task=sets, rate=[rate], seed=bench.seeds(3)))
    return pd.concat(runs) if runs else pd.DataFrame()


def show(bench: Bench, title: str, runs: pd.DataFrame) -> None:
    if runs.empty:
        return raw.show_left_out(bench, title)
    runs = runs.assign(way=runs.method + ", " + runs.labels)
    means = summary(data.by_purpose(runs, "task"), "error", "way", "sets", within="task")
    bench.show(f"{title}: mean test error, %", means)
    bench.show("By set", summary(runs, "error", "task", "way", best="min"))
    bench.show("The chosen rates", runs.groupby("way", sort=False).rate.unique().to_frame())


def real_mistakes(bench: Bench) -> None:
    ways = [(GIVEN, method) for method in METHODS]
    show(bench, "Real wrong labels", at_best_rates(bench, raw.texts(bench), ways))


def random_flips(bench: Bench) -> None:
    sets = [task for task in raw.texts(bench) if task.name in FLIPPED_SETS]
    ways = [("clean", method) for method in (CROSS_ENTROPY, LOSS, HEAD)]
    ways += [("40% flipped", method) for method in (GCE, LOSS, HEAD)]
    runs = at_best_rates(bench, sets, ways, rates=(*RATES, FASTER_RATE))
    show(bench, "True labels, and random flips", runs)


if __name__ == "__main__":
    main(real_mistakes, random_flips)
