"""The manual's code and the examples run."""

import re
import runpy

import pytest
from locations import ROOT
from reviews import run_printed
from workbooks import as_text

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_runs_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    for link in re.findall(
        r"\]\((?!http)([^)#]+)", re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    ):
        assert (page.parent / link).exists(), link


def test_the_readme_shows_what_its_code_prints_and_its_commands_run(capsys):
    text = PAGES[0].read_text(encoding="utf-8")
    names = {}
    for code, output in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.S):
        exec(code, names)
        printed = capsys.readouterr().out
        assert printed == output or not output
    for command in re.findall(r"^rsvm .*", text, re.MULTILINE):
        run_printed(command)
    assert len(as_text("tickets.predicted.csv")) == len(as_text("tickets.corrected.csv")) == 300


def percentages(example, capsys):
    runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")
    return [float(value) for value in re.findall(r"(\d+\.\d)%", capsys.readouterr().out)]


def test_quickstart(capsys):
    hinge_error, conic_error, layer_error = percentages("quickstart.py", capsys)
    assert conic_error < 6 and hinge_error > 15 and layer_error < 5


def test_a_backbone_learns_through_the_few_shot_head(capsys):
    untrained, trained = percentages("few_shot.py", capsys)
    assert trained < untrained - 2


def test_learned_row_weights_undo_a_systematic_mistake(capsys):
    equal, learned = percentages("row_weights.py", capsys)
    assert learned < equal / 2


def test_a_network_learns_through_cvxpylayers(capsys):
    before, after = percentages("through_cvxpylayers.py", capsys)
    assert after < min(before - 15, 10)


def test_a_convolutional_network_learns_through_the_layer(capsys):
    before, after = percentages("convolutional.py", capsys)
    assert after < min(before / 2, 8)


def test_cross_validation_example(capsys):
    assert percentages("lightning_cross_validation.py", capsys)[-1] > 85
