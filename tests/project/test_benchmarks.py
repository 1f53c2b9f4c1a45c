"""The benchmarks run, resume, and summarise and corrupt data as they say."""

import runpy
import sys
import types
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from locations import ROOT

sys.path.insert(0, str(ROOT / "benchmarks"))
import ablation
import common
import data
from run import SCRIPTS

from rsvm_torch import ConicSVCCV

SCRIPT = '''
"""Squares."""
from common import main

def square(model, x):
    print("computed", model, x)
    return {"square": x * x}

def table(bench):
    bench.show("Squares", bench.run(square, model=["ours", "peer"], x=[2, 3], peers=["peer"]))

main(table)
'''


@pytest.fixture
def run_script(tmp_path, monkeypatch, capsys):
    defaults = (3, *ConicSVCCV.__init__.__defaults__[1:])  # a shorter path, to save time
    monkeypatch.setattr(ConicSVCCV.__init__, "__defaults__", defaults)

    def run(script, *options):
        common._code.cache_clear()
        monkeypatch.setattr(sys, "argv", [str(script), "--results", str(tmp_path), *options])
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.filterwarnings("ignore:.*(Liblinear|lbfgs):sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", SCRIPTS)
def test_quick_mode_prints_tables(name, run_script):
    printed = run_script(SCRIPTS[name], "--quick")
    assert "|---|" in printed and "Nothing to show" not in printed


@pytest.mark.filterwarnings("ignore:.*(Liblinear|lbfgs):sklearn.exceptions.ConvergenceWarning")
def test_the_pictures_are_drawn(tmp_path, run_script):
    run_script(ROOT / "examples" / "pictures.py", "--quick")
    sizes = {path.stem: path.stat().st_size for path in tmp_path.glob("*.png")}
    assert sizes.keys() == {"boundaries", "loss_and_path", "wrong_labels"}
    assert min(sizes.values()) > 10_000


def test_runs_resume_and_older_code_is_never_passed_off(tmp_path, monkeypatch, run_script):
    script, package = tmp_path / "squares.py", tmp_path / "package"
    package.mkdir()
    (package / "datasets.py").touch()
    monkeypatch.setattr(common, "PACKAGE", package)
    script.write_text(SCRIPT)
    first = run_script(script)
    assert first.count("computed") == 4 and "| peer | 3 | 9 |" in first

    next(tmp_path.rglob("*.json")).write_text('{"co')
    assert run_script(script).count("computed") == 1
    script.write_text(SCRIPT.replace("Squares", "Powers"))
    assert run_script(script).count("computed") == 0
    assert run_script(script, "--redo", "3").count("computed") == 2

    (package / "solver.py").write_text("changed = True")
    assert "with 2 results of older code" in run_script(script, "--keep-old")
    again = run_script(script)
    assert again.count("computed ours") == again.count("computed") == 2 and "older" not in again
    script.write_text(SCRIPT.replace("x * x", "x**3"))
    assert "| peer | 3 | 27 |" in run_script(script)


def test_a_run_counts_as_code_even_if_a_part_shares_its_name(tmp_path, run_script):
    script = tmp_path / "caller.py"
    script.write_text(
        SCRIPT.replace("run(square", "run(imported.table").replace(
            "def square", "import imported\ndef square"
        )
    )
    for power in (2, 3):
        (tmp_path / "imported.py").write_text(f"def table(model, x): return {{'y': x ** {power}}}")
        imported = types.SimpleNamespace(**runpy.run_path(str(tmp_path / "imported.py")))
        with mock.patch.dict(sys.modules, imported=imported):
            assert f"| ours | 3 | {3**power} |" in run_script(script)


def test_the_standard_error_is_over_seeds():
    runs = pd.DataFrame(
        {
            "fault": "clean",
            "model": model,
            "seed": seed,
            "set": hard,
            "error": base + 2 * seed + hard,
        }
        for model, base in (("second", 5), ("first", 1))
        for seed in range(2)
        for hard in (0, 20)
    )
    assert common.markdown(common.summary(runs, "error", "fault", "model", best="min")) == (
        "| fault | second | first |\n|---|---|---|\n| clean | 16.0 ± 1.0 | **12.0 ± 1.0** |"
    )
    table = common.summary(runs, "error", "fault", "model", within="set")
    assert table.loc["clean", "first"] == "12.0 ± 0.7"


@pytest.mark.parametrize(
    ("fault", "share"),
    [
        ("clean", 0),
        ("20% flipped", 0.2),
        ("30% pair flips", 0.3),
        ("40% one-way", 0.2),
        ("10% clustered at 2", 0.1),
        ("10% spread", 0.1),
        ("3% missing", 1 - 0.97**5),
    ],
)
def test_a_fault_corrupts_its_share_of_a_copy(fault, share):
    clean = data.generated("table", 2, n_rows=2000).split(0)
    X = clean.X.copy()
    assert data.contaminate(clean, fault, 0).faulty.mean() == pytest.approx(share, abs=0.025)
    assert not clean.faulty.any() and (clean.X == X).all()


def test_a_cluster_sits_where_its_name_says():
    clean = data.generated("table", 2).split(0)
    corrupted = data.contaminate(clean, "10% clustered at 2", 0)
    first, second = (clean.X[clean.y == k].mean(0) for k in range(2))
    centre = corrupted.X[corrupted.moved].mean(0)
    np.testing.assert_allclose(centre, first + 1.5 * (first - second), atol=0.1)
    assert (corrupted.y[corrupted.moved] == 1).all()


def test_a_folder_adds_its_sets_to_those_of_the_wheels(tmp_path):
    (tmp_path / "mine.csv").write_text("a,b,label\n1,2,yes\n3,4,no\n")
    bench = common.Bench(data=tmp_path)
    tables = {table.name: table for table in data.two_class_tables(bench)}
    assert tables["mine"].y.tolist() == [1, 0] and tables["sonar"].X.shape == (208, 60)
    assert data.noisy_sets(bench) == data.tfidf_sets(bench) == []
    (tmp_path / "mine.csv").write_text("a,b,label\n1,?,yes\n3,4,no\n")
    with pytest.raises(SystemExit, match=r"mine\.csv must have numeric features"):
        data.two_class_tables(bench)


def test_the_ablation_measures_the_estimators_that_users_get():
    train = data.contaminate(data.generated("table", 2).split(0), "20% flipped", 0)
    for model in (ablation.SVM, ablation.DEFAULT):
        fitted = ConicSVCCV(**ablation.SETTINGS[model]).fit(train.X, train.y)
        found = ablation.ours(train, "as given", model, 0)[model]
        assert found == pytest.approx(100 * (1 - fitted.score(train.X_test, train.y_test)))
