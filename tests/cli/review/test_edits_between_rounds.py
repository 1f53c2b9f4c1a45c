"""However the data is edited between rounds, an answer stays with its row, or is named as lost.

The answers are random, so one that lands on another row is seen. Only the tests know which row is
which: by the index of a frame, or by the bytes of a picture.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reviews import files_in, review, save_answers
from tiny_models import noisy_picture
from workbooks import as_text

N_ROUNDS = 3
CLASSES = ["red", "green", "blue"]
LEFT_OUT = "left out"
WORDS = [f"word{k}" for k in range(40)]


def decisions(result):
    statuses = result.get("check_status", "")
    return result.verified_label.mask(pd.Series(statuses, result.index) == LEFT_OUT, LEFT_OUT)


def answer_at_random(report, random, classes):
    """By the place of each row among the records, what was decided."""
    choices = [*classes, *classes, None]
    saved = save_answers(report, lambda row: choices[random.integers(len(choices))])
    return {own["row"] - 2: own.get("verified_label", LEFT_OUT) for own in saved}


def new_rows(random, names):
    """Several rows share each text, so that only their IDs tell them apart."""
    texts = [" ".join(random.choice(WORDS, 6)) for _ in names]
    rows = {
        "line": "0",
        "id": [f"T{name * 7919 % 10007:05d}" for name in names],
        "text": random.choice(texts, len(names)),
        "label": random.choice(CLASSES, len(names)),
    }
    return pd.DataFrame(rows, index=names)


def edited(table, random, first_free):
    """Rows are deleted, added, relabelled, sorted and renumbered."""
    table = table.drop(random.choice(table.index, 8, replace=False))
    table = pd.concat([table, new_rows(random, range(first_free, first_free + 8))]).fillna("")
    if "verified_label" in table:
        is_corrected = (table.verified_label != "") & (random.random(len(table)) < 0.5)
        table["label"] = table.label.mask(is_corrected, table.verified_label)
    table = table.sample(frac=1, random_state=random)
    return table.assign(line=np.arange(len(table)) + 1)


@pytest.mark.parametrize("seed", range(4))
def test_answers_stay_with_their_rows(seed, capsys):
    random = np.random.default_rng(seed)
    table = edited(new_rows(random, range(70)), random, 70)
    table.to_csv("t.csv", index=False)
    review("t.csv", "--label", "label", "--out", "t.csv")
    expected = {}
    for n in range(1, N_ROUNDS + 1):
        answers = answer_at_random("t.html", random, CLASSES)
        names = table.index
        expected |= {names[place]: answer for place, answer in answers.items()}
        table = edited(as_text("t.csv").set_axis(names), random, 100 * n)
        table.to_csv("t.csv", index=False)
        capsys.readouterr()
        review("t.csv", "--label", "label", "--verified", "answers.json", "--out", "t.csv")

        printed = capsys.readouterr().out
        found = decisions(as_text("t.csv").set_axis(table.index))
        assert found.to_dict() == {name: expected.get(name, "") for name in table.index}
        for place in answers:
            assert (f"row {place + 2} (" in printed) == (names[place] not in table.index)
    assert found.nunique() == 5


def rearrange(folder, random, n, classes):
    """Pictures are deleted, added, swapped, moved and renamed. Returns the classes' new names."""
    paths = [Path(own) for own in random.permutation(sorted(map(str, folder.glob("*/*"))))]
    for path in paths[:4]:
        path.unlink()
    for k, name in enumerate(classes):
        noisy_picture(CLASSES[k], 100 * n + k).save(folder / name / f"new {n}.png")
    for one, other in zip(paths[4:8], paths[8:12], strict=True):
        contents = one.read_bytes(), other.read_bytes()
        other.write_bytes(contents[0])
        one.write_bytes(contents[1])
    for k, path in enumerate(paths[12:18]):
        path.rename(folder / random.choice(classes) / f"moved {n} {k}.png")
    old = random.choice(classes)
    (folder / old).rename(folder / f"{old}{n}")
    return {name: f"{name}{n}" if name == old else name for name in classes}


@pytest.mark.parametrize("seed", range(2))
def test_answers_stay_with_their_pictures(seed, image_model, capsys):
    random = np.random.default_rng(seed)
    folder, classes = Path("photos"), CLASSES
    for colour in CLASSES:
        (folder / colour).mkdir(parents=True)
        for k in range(20):
            noisy_picture(colour, k).save(folder / colour / f"{k}.png")
    options = folder, "--encoder", image_model, "--out", "r.csv"
    review(*options)
    expected = {}
    for n in range(1, N_ROUNDS + 1):
        paths, before = as_text("r.csv").path, files_in(folder)
        answers = answer_at_random("r.html", random, classes)
        expected |= {before[paths[place]]: answer for place, answer in answers.items()}
        names = rearrange(folder, random, n, classes)
        classes = list(names.values())
        expected = {picture: names.get(own, own) for picture, own in expected.items()}
        capsys.readouterr()
        review(*options, "--verified", "answers.json")

        printed = capsys.readouterr().out
        result, after = as_text("r.csv"), files_in(folder)
        assert decisions(result).tolist() == [expected.get(after[own], "") for own in result.path]
        for place, path in enumerate(paths):
            is_lost = before[path] in expected and before[path] not in after.values()
            name = f"row {place + 2} (" if place in answers else f"{path!r} ("
            assert (name in printed) == is_lost
