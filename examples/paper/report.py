"""Tables and figures from finished runs, with the paper's figures beside ours."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from common import Bench, pooled_error, with_error
from matplotlib.figure import Figure

from paper import printed
from rsvm_torch.plots import plot_losses

METHODS = ("hinge", "conic", "default")
SETTINGS = ("data", "n", "p", "sigma", "outliers", "share", "tau", "lam")
HEADINGS = {"sigma": "σ", "tau": "τ", "lam": "λ", "share": "outliers' share"}


def gaussian(bench: Bench, runs: pd.DataFrame) -> None:
    as_written = runs[runs.share == 0.1]
    clustered = runs[(runs.outliers == "clustered") & (runs.sigma == 0.2)]
    _show(bench, "table1", as_written, ["sigma", "outliers"], (*METHODS, "bayes"))
    _show(bench, "figure2", clustered, ["share", "n"])
    _show(bench, "table2", _seconds(as_written), ["n", "p"], digits=2)
    _conclude(bench, "gaussian", runs, as_written)
    _figures(clustered, _folder(bench))


def real(bench: Bench, runs: pd.DataFrame) -> None:
    _show(bench, "table3", runs, ["data", "tau"])
    _show(
        bench, "table3_seconds", _seconds(runs).assign(unit="seconds"), ["data", "unit"], digits=2
    )
    identified = runs[runs.data != "Breast cancer"]  # docs/paper.md says why
    _conclude(bench, "real", runs, identified if len(identified) else runs)


def separable(bench: Bench, runs: pd.DataFrame) -> None:
    _show(bench, "table4", runs, ["tau"])
    _show(bench, "table4_by_p", runs, ["p", "tau"])
    _conclude(bench, "separable", runs, runs)


def strength(bench: Bench, runs: pd.DataFrame) -> None:
    keys, values = ["outliers", "n", "lam"], ["big-M bound", "conic bound", "exact", "refined"]
    runs.to_csv(_folder(bench) / "strength_runs.csv", index=False)
    table = cells(runs, keys, values)
    table = _wide(table.assign(text=_texts(table, 1)), keys, "method")
    seconds = runs.groupby(keys)[[f"{name} seconds" for name in values]].mean()
    table["seconds of each"] = seconds.map("{:.3f}".format).agg(", ".join, axis=1)
    bench.show(f"Strength of the relaxation ({_repeats(runs)})", table)
    print(f"\nThe largest gap that SCIP left: {runs['exact gap'].max():.1g}")


def cells(runs: pd.DataFrame, keys: list[str], methods: Sequence[str]) -> pd.DataFrame:
    """The mean, its standard error and the runs' deviation, for each method and value of ``keys``.

    A cell pools settings, such as sizes, that are fixed by design. So its error comes from the
    variance within each setting, while the deviation, like the paper's, is over all its runs.
    """
    settings = [name for name in SETTINGS if name in runs]
    lines = []
    for key, group in runs.groupby(keys, sort=False):
        for method in methods:
            se = pooled_error(group, method, settings)
            lines.append((*key, method, group[method].mean(), se, group[method].std()))
    return pd.DataFrame(lines, columns=[*keys, "method", "mean", "se", "std"])


def _show(
    bench: Bench,
    name: str,
    runs: pd.DataFrame,
    keys: list[str],
    methods: Sequence[str] = METHODS,
    digits: int = 1,
) -> None:
    """Print a table, whose columns are the last key, and write its cells as CSV."""
    title, columns, paper = printed.TABLES[name]
    theirs = {
        (*row, column): cell
        for row, line in paper.items()
        for column, cell in zip(columns, line, strict=True)
    }
    rows, table = [*keys[:-1], "method"], cells(runs, keys, methods)
    places = table[[*rows, keys[-1]]].itertuples(index=False, name=None)
    table[["paper_mean", "paper_std"]] = [theirs.get(place, (np.nan, np.nan)) for place in places]
    table.to_csv(_folder(bench) / f"{name}.csv", index=False)
    table["text"] = [
        text + ("" if np.isnan(mean) else f" ({mean}, sd {std})")
        for text, mean, std in zip(
            _texts(table, digits), table.paper_mean, table.paper_std, strict=True
        )
    ]
    bench.show(f"{title} ({_repeats(runs)})", _wide(table, rows, keys[-1]))


def _conclude(bench: Bench, name: str, runs: pd.DataFrame, pooled: pd.DataFrame) -> None:
    """Keep the runs, and print the means and the paired differences over the ``pooled`` ones."""
    runs.to_csv(_folder(bench) / f"{name}_runs.csv", index=False)
    differences = {
        "conic - hinge": pooled.conic - pooled.hinge,
        "default - conic": pooled.default - pooled.conic,
    }
    table = cells(pooled.assign(all=0, **differences), ["all"], [*METHODS, *differences])
    scope = ", ".join(pooled.data.unique()) if "data" in pooled else "the whole table"
    bench.show(
        f"Mean test error over {scope}", pd.DataFrame([_texts(table, 2)], columns=table.method)
    )
    missed = runs[["hinge uncertified", "conic uncertified"]].sum()
    print(f"\nSolves that missed a gap of 1e-6: {missed.iloc[0]} hinge, {missed.iloc[1]} conic.")


def _texts(table: pd.DataFrame, digits: int) -> list[str]:
    return [with_error(cell.mean, cell.se, digits) for cell in table.itertuples()]


def _wide(table: pd.DataFrame, rows: list[str], column: str) -> pd.DataFrame:
    wide = table.pivot(index=rows, columns=column, values="text")
    wide = wide.reindex(index=table.set_index(rows).index.unique(), columns=table[column].unique())
    if pd.api.types.is_numeric_dtype(wide.columns):
        wide.columns = [f"{HEADINGS.get(column, column)} = {value:g}" for value in wide.columns]
    return wide.rename_axis(index=[HEADINGS.get(name, name) for name in rows])


def _repeats(runs: pd.DataFrame) -> str:
    count = runs.seed.nunique()
    return f"{count} repeat{'s' * (count > 1)} of each setting"


def _seconds(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(**{method: runs[f"{method} seconds"] for method in METHODS})


def _folder(bench: Bench) -> Path:
    folder = bench.results / bench.size("paper", "paper-quick")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _figures(clustered: pd.DataFrame, folder: Path) -> None:
    figure = Figure(layout="constrained")
    plot_losses(ax=figure.subplots())
    figure.savefig(folder / "figure1.png")

    panels = clustered.groupby(["share", "n"])
    figure = Figure((3 * clustered.n.nunique(), 5.5), layout="constrained")
    for ax, ((share, n), runs) in zip(
        figure.subplots(2, len(panels) // 2, sharey=True).flat, panels, strict=True
    ):
        ax.boxplot(runs[list(METHODS)], tick_labels=METHODS)
        ax.set(title=f"n = {n:.0f}, {share:.0%} outliers", ylabel="test error, %")
        ax.label_outer()
    figure.savefig(folder / "figure2.png")
