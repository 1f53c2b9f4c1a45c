"""What checking a few labels gains. The checker's answers are the sets' reference labels."""

import time
from collections.abc import Iterable

import data
import numpy as np
import pandas as pd
from common import Bench, main, summary

from rsvm_torch import ConicSVCCV

PLAIN, OURS = "plain fit", "verified_labels"
SUSPECTS, ALONE = "top suspects corrected", "checked rows alone"
COUNT, OTHER_COUNTS = 100, (20, 50, 200)  # the others are run on the first seed only
MOST_SHARE = 0.2  # of a set is checked


def one_run(
    rows: data.Dataset, fault: str, counts: tuple[int, ...], rivals: bool, seed: int, quick: bool
) -> dict[str, list[dict[str, object]]]:
    train = data.contaminate(rows.split(seed), fault, seed)
    n, results = len(train.y), []

    def fit(
        way: str, count: int, labels: np.ndarray, some: object = ..., **options: object
    ) -> ConicSVCCV:
        model, start = ConicSVCCV(*(1, 2) * quick, random_state=seed), time.process_time()
        model.fit(train.X[some], labels[some], **options)
        row = {"way": way, "checked": count, "seconds": time.process_time() - start}
        results.append(row | {"error": 100 * (1 - model.score(train.X_test, train.y_test))})
        if way in (PLAIN, OURS):
            implied = 1 - model.label_probabilities_[np.arange(n), train.y].mean()
            results[-1]["share off by"] = 100 * abs(implied - np.mean(train.y != train.y_true))
        return model

    plain = fit(PLAIN, 0, train.y)
    for count in counts:
        size = min(count, int(MOST_SHARE * n))
        chosen = np.isin(np.arange(n), plain.rows_to_check(size))
        fit(OURS, count, train.y, verified_labels=np.where(chosen, train.y_true, np.nan))
        if rivals:
            suspects = np.isin(np.arange(n), np.argsort(-plain.suspect_scores_)[:size])
            fit(SUSPECTS, count, np.where(suspects, train.y_true, train.y))
            fit(ALONE, count, train.y_true, chosen)
    return {"fits": results}


def fits(
    bench: Bench,
    sets: list[data.Dataset],
    faults: Iterable[str],
    seeds: Iterable[int],
    **options: object,
) -> pd.DataFrame:
    """A row for each fit."""
    grid = {name: [value] for name, value in options.items()}
    runs = bench.run(one_run, rows=sets, fault=faults, seed=seeds, quick=[bench.quick], **grid)
    if runs.empty:
        return runs
    runs = runs.explode("fits", ignore_index=True)
    return runs.join(pd.DataFrame(runs.pop("fits").tolist()))


def noisy_fits(bench: Bench) -> pd.DataFrame:
    sets, (first, *others) = data.noisy_sets(bench), bench.seeds(3)
    every = bench.size((COUNT, *OTHER_COUNTS), (COUNT,))
    parts = ([first], every), (others, (COUNT,))
    return pd.concat([fits(bench, sets, ["as given"], s, counts=c, rivals=True) for s, c in parts])


def noisy(bench: Bench) -> None:
    runs = noisy_fits(bench)
    if runs.empty:
        return bench.show("Real wrong labels", runs)
    hundred = data.by_purpose(runs[runs.checked.isin([0, COUNT])], "rows")
    errors = summary(hundred, "error", "sets", "way", best="min")
    bench.show(f"Real wrong labels, {COUNT} rows checked: test error, %", errors)
    bench.show(
        "By set", summary(hundred[hundred.sets == "all"], "error", "rows", "way", best="min")
    )
    off = summary(hundred, "share off by", "sets", "way")
    bench.show("Points by which the implied share of wrong labels is off", off)
    seconds = hundred[hundred.sets == "all"].groupby("way")[["seconds"]].sum().loc[[PLAIN, OURS]]
    bench.show(
        "Processor seconds, in all", seconds.assign(ratio=seconds.seconds / seconds.seconds[PLAIN])
    )
    first = runs[runs.seed == 0].sort_values("checked", kind="stable")
    bench.show(
        "By the number checked, on one seed", summary(first, "error", "checked", "way").fillna("")
    )


def tables(bench: Bench) -> None:
    sets = [*data.two_class_tables(bench), *data.multiclass_tables(bench)]
    faults = bench.size(["clean", "20% flipped"], ["20% flipped"])
    runs = fits(bench, sets, faults, bench.seeds(3), counts=(COUNT,), rivals=False)
    errors = summary(runs, "error", "fault", "way", digits=2, best="min", within="rows")
    bench.show(f"Tables, {COUNT} rows checked: test error, %", errors)
    off = summary(runs, "share off by", "fault", "way")
    bench.show("Points by which the implied share of wrong labels is off", off)


if __name__ == "__main__":
    main(noisy, tables)
