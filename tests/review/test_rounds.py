"""Three rounds and an export, in a browser, with its downloads and the commands that it shows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browsing import current_row, pick_answer, press, save, visit
from reviews import files_in, review, run_printed
from tiny_models import noisy_picture
from workbooks import as_text

CLASSES = ["blue", "green", "red"]
NEW_CLASS = 'it\'s "grey"'
RESULT = Path("other place/our 'result'.csv")


@pytest.fixture
def downloads(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (folder := tmp_path / "home/Downloads").mkdir(parents=True)
    RESULT.parent.mkdir()
    return folder


def three_rounds_and_an_export(page, truth, downloads):
    """Returns the answers by row, with ``None`` for a row that is left out."""
    answers = {}
    skipped = set()

    def give(answer):
        answers[current_row(page)] = answer
        if answer in CLASSES:
            press(page, str(CLASSES.index(answer) + 1))
        elif answer is None:
            press(page, "Delete")
        else:
            page.click("#add-class")
            page.keyboard.type(answer)
            press(page, "Enter")

    for n in range(3):
        visit(page, RESULT.with_suffix(".html"))
        if n == 1:  # undo the mistakes of the first round
            for row in list(answers)[:2]:
                pick_answer(page, row)
                give(truth[row])
        for step in range(4 + 2 * n):
            row = current_row(page)
            assert row not in answers and row not in skipped
            wrong = next(own for own in CLASSES if own != truth[row])
            give({0: None, 1: truth[row] if n else wrong, 6: NEW_CLASS}.get(step, truth[row]))
            if step == 2:
                save(page, downloads)
        skipped.add(current_row(page))
        press(page, "ArrowRight")
        save(page, downloads)
        run_printed(page.inner_text("#command"))
        recorded = as_text(str(RESULT)).query("verified_label != '' or check_status == 'left out'")
        assert recorded.verified_label.to_dict() == {k: own or "" for k, own in answers.items()}

    visit(page, RESULT.with_suffix(".html"))
    run_printed(page.inner_text("#export"))
    return answers


def test_a_table(page, downloads):
    random = np.random.default_rng(0)
    truth = np.array(CLASSES)[np.arange(90) % 3]
    points = 3 * np.eye(3)[np.arange(90) % 3] + random.normal(size=(90, 3))
    given = np.where(random.random(90) < 0.3, random.choice(CLASSES, 90), truth)
    table = pd.DataFrame(points.round(2), columns=list("xyz")).assign(**{"the label": given})
    table.to_csv('my "t".csv', index=False)
    review('my "t".csv', "--label", "the label", "--out", RESULT)
    answers = three_rounds_and_an_export(page, truth, downloads)

    table.loc[list(answers), "the label"] = list(answers.values())
    exported = RESULT.with_suffix(".corrected.csv").read_text()
    assert exported == table.dropna().to_csv(index=False)


def test_a_folder(page, downloads, image_model):
    folder = Path("Bo's photos")
    for k in range(60):
        colour, given = CLASSES[k % 3], CLASSES[(k + (k % 5 == 0)) % 3]
        (folder / given).mkdir(parents=True, exist_ok=True)
        noisy_picture(colour, k).save(folder / given / f"{colour} {k}.png")
    pictures = files_in(folder)
    review(folder, "--encoder", image_model, "--out", RESULT)
    paths = [Path(own) for own in as_text(str(RESULT)).path]
    answers = three_rounds_and_an_export(page, [own.name.split()[0] for own in paths], downloads)

    expected = {
        f"{name}/{path.name}".replace('"', "-"): pictures[path.as_posix()]
        for row, path in enumerate(paths)
        if (name := answers.get(row, path.parent.name))
    }
    assert files_in(f"{folder}.corrected") == expected and files_in(folder) == pictures
