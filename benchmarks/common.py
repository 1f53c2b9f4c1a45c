"""What the benchmarks share."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd


def read_csv(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Features and class indices, from a file with a header whose last column is the class."""
    table = pd.read_csv(path)
    return table.iloc[:, :-1].to_numpy(float), pd.factorize(table.iloc[:, -1], sort=True)[0]


def binary_sets(folder: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Every two-class set in ``folder``, with labels in {-1, +1}."""
    sets = {path.stem: read_csv(path) for path in sorted(folder.glob("*.csv"))}
    if not sets:
        raise SystemExit(f"{folder} holds no CSV files.")
    return {name: (X, 2 * y - 1) for name, (X, y) in sets.items() if y.max() == 1}


def best_times(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each piece of work, taking turns so that a busy moment hits them all."""
    times = np.empty((repeats, len(works)))
    for i, j in np.ndindex(times.shape):
        start = time.perf_counter()
        works[j]()
        times[i, j] = time.perf_counter() - start
    return times.min(0).tolist()


def show(table: pd.DataFrame, title: str = "", digits: int = 1) -> None:
    """Print a table in full."""
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
