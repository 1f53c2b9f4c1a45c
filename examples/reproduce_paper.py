"""Rerun the paper's experiments, and print our figures beside its own. See docs/paper.md."""

import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from common import Bench, main
from paper import protocol, report, uci
from paper.printed import FEATURES, OUTLIERS, SIGMAS, SIZES, TAUS

from rsvm_torch import SolverError
from rsvm_torch.datasets import make_separable

REPEATS = 20  # the paper's


def real(bench: Bench) -> None:
    """Table 3. It comes first, so that a malformed file is reported at once."""
    tables = []
    if bench.quick:
        tables.append(protocol.Table("generated", *make_separable(60, random_state=0)))
    elif bench.data:
        for name in uci.SOURCES:
            try:
                tables.append(protocol.Table(name, *uci.read(bench.data, name)))
            except uci.MissingError as error:
                print(f"Left out: {error}", file=sys.stderr)
    if not tables:
        print("Left out: Table 3 needs the UCI files in a --data folder.", file=sys.stderr)
        return
    taus = bench.size(TAUS, TAUS[:1])
    report.real(bench, bench.run(protocol.real, data=tables, tau=taus, **_repeats(bench)))


def gaussian(bench: Bench) -> None:
    """Tables 1 and 2, and the figures. 5% of outliers come closer to Figure 2 than its 10%."""
    grid = _shapes(bench) | _repeats(bench)
    sigmas, outliers = bench.size((SIGMAS, OUTLIERS), ([0.2], ["clustered"]))
    runs = [
        bench.run(protocol.gaussian, share=[0.05], sigma=[0.2], outliers=["clustered"], **grid),
        bench.run(protocol.gaussian, share=[0.1], sigma=sigmas, outliers=outliers, **grid),
    ]
    report.gaussian(bench, pd.concat(runs, ignore_index=True))


def separable(bench: Bench) -> None:
    """Table 4."""
    grid = _shapes(bench) | _repeats(bench)
    taus = bench.size(TAUS[1:], TAUS[1:2])
    report.separable(bench, bench.run(protocol.separable, tau=taus, **grid))


def strength(bench: Bench) -> None:
    """The relaxation against the exact 0-1 optimum."""
    if not find_spec("pyscipopt"):
        print("Left out: the relaxation's strength needs SCIP (the extra `mio`).", file=sys.stderr)
        return
    grid = bench.size(
        {"outliers": OUTLIERS[:2], "n": [20, 25], "lam": [1.0, 10.0]},
        {"outliers": OUTLIERS[:1], "n": [8], "lam": [1.0]},
    )
    report.strength(bench, bench.run(protocol.strength, **grid, **_repeats(bench, 5)))


def _shapes(bench: Bench) -> dict[str, tuple[int, ...]]:
    return bench.size({"n": SIZES, "p": FEATURES}, {"n": SIZES[:1], "p": FEATURES[:1]})


def _repeats(bench: Bench, count: int = REPEATS) -> dict[str, range | list[str]]:
    return {"seed": bench.seeds(count), "solver": [bench.chosen["solver"]]}


if __name__ == "__main__":
    try:
        main(real, gaussian, separable, strength, solver=["auto", "mosek", "clarabel", "scs"])
    except (uci.DataError, SolverError) as error:
        sys.exit(str(error))
