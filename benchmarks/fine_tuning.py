"""Fine-tune MiniLM on texts and DINOv2 on images, with doubtful labels and a hundred checked."""

from dataclasses import replace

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

ROWS = 1200
EPOCHS = 4
BATCH = 32
RATES = (5e-5, 2e-4)
CHECKED = 100
CROSS_ENTROPY, GCE, LOSS, HEAD = METHODS
GIVEN = "as given"
CORRECTED = "top suspects corrected"
SOFT = "label_probabilities_"
# The tuning sets on which every rate is tried. The other sets get the best one.
RATE_SETS = ("semeval_llm", "weather_one", "trec_rules", "emotions_one", "fashion_one")
# The sets that are also run on their true labels, and on those with random flips.
FLIPPED_SETS = ("emotions_one", "tweets_one")


def targets(task: data.Dataset, labels: str) -> np.ndarray:
    """What the first ``ROWS`` rows are trained on. Their reference labels answer the checks."""
    given = task.y[:ROWS]
    truth = task.y_true[:ROWS]
    if labels not in (CORRECTED, SOFT):
        start = given if labels == GIVEN else truth
        return data.contaminate(replace(task, y=start, y_true=truth), labels, seed=0).y
    X = raw.embeddings(task.X)[:ROWS]
    model = ConicSVCCV().fit(X, given)
    if labels == CORRECTED:
        suspects = np.argsort(-model.suspect_scores_)[:CHECKED]
        return np.where(np.isin(np.arange(len(X)), suspects), truth, given)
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


def fine_tuned(task: data.Dataset, labels: str, method: str, rate: float) -> dict[str, float]:
    states = frozen_states(task.X[:ROWS])
    test_states = frozen_states(task.X_test)
    target = torch.tensor(targets(task, labels))
    net = LastBlocks(task.X)
    torch.manual_seed(0)
    top = (ConicSVMHead if method == HEAD else linear_layer)(net.out_features, task.n_classes)
    criterion = loss_of(method)
    optimizer = torch.optim.Adam([*net.parameters(), *top.parameters()], rate, fused=True)
    order = torch.Generator().manual_seed(0)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(target), generator=order).split(BATCH):
            batch = net([states[row] for row in rows])
            if isinstance(top, ConicSVMHead):
                top.loss(batch, target[rows]).backward()
            else:
                criterion(top(batch), target[rows]).backward()
            optimizer.step()
            optimizer.zero_grad()
    if isinstance(top, ConicSVMHead):
        top.fit(features(net, states), target)
    predicted = top(features(net, test_states)).argmax(1).numpy()
    return {"error": 100 * np.mean(predicted != task.y_test)}


def at_best_rates(
    bench: Bench, sets: list[data.Dataset], ways: list[tuple[str, str]]
) -> pd.DataFrame:
    """Each way of training, at the rate that did best on the ``RATE_SETS`` among ``sets``."""
    tuning = [task for task in sets if task.name in RATE_SETS]
    others = [task for task in sets if task.name not in RATE_SETS]
    runs = []
    for labels, method in ways if tuning else ():
        grid = {"labels": [labels], "method": [method]}
        peers = () if labels in (CORRECTED, SOFT) else PEERS
        tried = bench.run(fine_tuned, task=tuning, rate=RATES, peers=peers, **grid)
        rate = float(tried.groupby("rate").error.mean().idxmin())
        runs.append(tried[tried.rate == rate])
        runs.append(bench.run(fine_tuned, task=others, rate=[rate], peers=peers, **grid))
    return pd.concat(runs) if runs else pd.DataFrame()


def show(bench: Bench, title: str, runs: pd.DataFrame) -> None:
    if runs.empty:
        return raw.show_left_out(bench, title)
    runs = runs.assign(way=runs.method + ", " + runs.labels)
    means = summary(data.by_purpose(runs, "task"), "error", "way", "sets")
    bench.show(f"{title}: mean test error, %", means)
    bench.show("By set", summary(runs, "error", "task", "way", best="min"))
    bench.show("The chosen rates", runs.groupby("way", sort=False).rate.unique().to_frame())


def real_mistakes(bench: Bench) -> None:
    ways = [(GIVEN, method) for method in METHODS]
    ways += [(CORRECTED, CROSS_ENTROPY), (SOFT, CROSS_ENTROPY), (SOFT, HEAD)]
    runs = [at_best_rates(bench, sets(bench), ways) for sets in (raw.texts, raw.images)]
    show(bench, "Real wrong labels", pd.concat(runs))


def random_flips(bench: Bench) -> None:
    sets = [task for task in raw.texts(bench) if task.name in FLIPPED_SETS]
    ways = [("clean", method) for method in (CROSS_ENTROPY, LOSS, HEAD)]
    ways += [("40% flipped", method) for method in (GCE, LOSS, HEAD)]
    show(bench, "True labels, and random flips", at_best_rates(bench, sets, ways))


if __name__ == "__main__":
    main(real_mistakes, random_flips)
