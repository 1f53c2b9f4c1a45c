"""Fine-tune MiniLM on texts and DINOv2 on images, with doubtful labels and a hundred checked."""

from dataclasses import replace
from functools import partial

import data
import numpy as np
import pandas as pd
import raw
import torch
from common import Bench, main, summary
from last_blocks import LastBlocks, frozen_states
from noisy_labels import METHODS, PEERS, loss_of
from torch import Tensor, nn

from rsvm_torch import ConicSVCCV, ConicSVMHead

ROWS = 800
EPOCHS = 4
BATCH = 32
RATES = (5e-5, 2e-4)
FASTER_RATE = 5e-4  # is tried too where the labels may be right, since those bear it
DECAYING, CONSTANT = "decaying", "constant"
CHECKED = 100
CROSS_ENTROPY, GCE, LOSS, HEAD = METHODS
GIVEN, SOFT = "as given", "label_probabilities_"
# The tuning sets on which every rate is tried, with one seed. All runs get the best one.
RATE_SETS = ("semeval_llm", "weather_one", "trec_rules", "emotions_one", "fashion_one")
# The sets that are also run on their true labels, and on those with random flips.
FLIPPED_SETS = ("emotions_one", "tweets_one")


def targets(task: data.Dataset, labels: str, seed: int) -> np.ndarray:
    """What the first ``ROWS`` rows are trained on. Their reference labels answer the checks."""
    given = task.y[:ROWS]
    truth = task.y_true[:ROWS]
    if labels != SOFT:
        start = given if labels == GIVEN else truth
        return data.contaminate(replace(task, y=start, y_true=truth), labels, seed).y
    X = raw.embeddings(task.X[:ROWS])
    model = ConicSVCCV().fit(X, given)
    is_checked = np.isin(np.arange(len(X)), model.rows_to_check(CHECKED))
    model.fit(X, given, verified_labels=np.where(is_checked, truth, np.nan))
    probabilities = np.zeros((len(X), task.n_classes), np.float32)
    probabilities[:, model.classes_] = model.label_probabilities_
    return probabilities


def linear_layer(width: int, n_classes: int) -> nn.Module:
    """Features of unit length would keep the logits of a new layer too small to learn."""
    return nn.Sequential(nn.LayerNorm(width, elementwise_affine=False), nn.Linear(width, n_classes))


@torch.no_grad()
def features(net: LastBlocks, states: list[np.ndarray]) -> Tensor:
    net.eval()
    return torch.cat([net(states[i : i + BATCH]) for i in range(0, len(states), BATCH)])


def fine_tuned(
    task: data.Dataset, labels: str, method: str, schedule: str, rate: float, seed: int
) -> dict[str, float]:
    states = frozen_states(task.X[:ROWS])
    test_states = frozen_states(task.X_test)
    target = torch.tensor(targets(task, labels, seed))
    net = LastBlocks(task.X)
    torch.manual_seed(seed)
    top = (ConicSVMHead if method == HEAD else linear_layer)(net.out_features, task.n_classes)
    criterion = loss_of(method)
    optimizer = torch.optim.Adam([*net.parameters(), *top.parameters()], rate, fused=True)
    order = torch.Generator().manual_seed(seed)
    epochs = [torch.randperm(len(target), generator=order) for _ in range(EPOCHS)]
    batches = [rows for epoch in epochs for rows in epoch.split(BATCH)]
    last_factor = 0.0 if schedule == DECAYING else 1.0
    scheduler = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, last_factor, len(batches))
    for rows in batches:
        batch = net([states[row] for row in rows])
        if isinstance(top, ConicSVMHead):
            top.loss(batch, target[rows]).backward()
        else:
            criterion(top(batch), target[rows]).backward()
        optimizer.step()
        optimizer.zero_grad()
        scheduler.step()
    if isinstance(top, ConicSVMHead):
        top.fit(features(net, states), target)
    predicted = top(features(net, test_states)).argmax(1).numpy()
    return {"error": 100 * np.mean(predicted != task.y_test)}


def at_best_rates(
    bench: Bench,
    sets: list[data.Dataset],
    ways: list[tuple[str, str]],
    schedule: str = DECAYING,
    seeds: int = 3,
    rates: tuple[float, ...] = RATES,
) -> pd.DataFrame:
    """Each way of training, at the rate that did best on the ``RATE_SETS`` among ``sets``."""
    tuning = [task for task in sets if task.name in RATE_SETS]
    runs = []
    for labels, method in ways if tuning else ():
        peers = () if labels == SOFT else PEERS
        way = {"labels": [labels], "method": [method], "schedule": [schedule]}
        run = partial(bench.run, fine_tuned, peers=peers, **way)
        tried = run(task=tuning, rate=rates, seed=[0])
        rate = float(tried.groupby("rate").error.mean().idxmin())
        runs.append(run(task=sets, rate=[rate], seed=bench.seeds(seeds)))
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


def constant_rate(bench: Bench) -> None:
    ways = [(GIVEN, CROSS_ENTROPY), (GIVEN, LOSS)]
    show(bench, "At a constant rate", at_best_rates(bench, raw.texts(bench), ways, CONSTANT))


def random_flips(bench: Bench) -> None:
    sets = [task for task in raw.texts(bench) if task.name in FLIPPED_SETS]
    ways = [("clean", method) for method in (CROSS_ENTROPY, LOSS, HEAD)]
    ways += [("40% flipped", method) for method in (GCE, LOSS, HEAD)]
    runs = at_best_rates(bench, sets, ways, rates=(*RATES, FASTER_RATE))
    show(bench, "True labels, and random flips", runs)


def checked_labels(bench: Bench) -> None:
    ways = [(SOFT, CROSS_ENTROPY), (SOFT, HEAD)]
    show(bench, "With checked labels", at_best_rates(bench, raw.texts(bench), ways, seeds=1))


def pictures(bench: Bench) -> None:
    ways = [(GIVEN, CROSS_ENTROPY), (GIVEN, LOSS), (GIVEN, HEAD), (SOFT, HEAD)]
    show(bench, "Pictures", at_best_rates(bench, raw.images(bench), ways, seeds=1))


if __name__ == "__main__":
    main(real_mistakes, constant_rate, random_flips, checked_labels, pictures)
