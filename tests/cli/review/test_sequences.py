"""Random sequences of what people do, in a browser and to their data, against a model of it.

Only the model knows which row is which. The answers are random, so a misplaced one is seen.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browsing import current_row, press, save, visit
from reviews import files_in, questionnaire, review, run_printed
from tiny_models import noisy_picture
from workbooks import as_text

CLASSES = ["blue", "green", "red"]
LEFT_OUT = "left out"
N_ROWS = 90
START = pd.Timestamp("2025-03-01")
DAYS = ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M:%S"]
# Few values, so that rows repeat; and moments that differ only in the order of their numbers.
CONTENTS = {
    "texts": lambda random: {"text": "the box was " + " ".join(random.choice([*"abcdefgh"], 2))},
    "numbers": lambda random: {"pay": random.integers(30) * 250.5, "size": random.integers(5)},
    "dates": lambda random: {
        "at": START
        + pd.DateOffset(days=int(random.integers(8, 22)), hours=int(random.integers(9, 23)))
    },
    "times": lambda random: {
        "at": START
        + pd.DateOffset(hours=int(random.integers(1, 13)), minutes=int(random.integers(1, 13)))
    },
}


class Table:
    """A table that is reviewed in place. ``names`` says which row is which."""

    def __init__(self, random, kind, ids):
        self.random, self.kind, self.ids = random, kind, ids
        self.contents, self.names = {}, []
        self.classes = dict(zip(CLASSES, CLASSES, strict=True))
        self.form = 0
        self.write(self.new_rows(N_ROWS))
        review("r.csv", "--label", "label", "--out", "r.csv")

    def new_rows(self, n):
        names = range(len(self.contents), len(self.contents) + n)
        self.contents |= {name: CONTENTS[self.kind](self.random) for name in names}
        return pd.DataFrame({"label": self.random.choice([*self.classes.values()], n)}, names)

    def result(self):
        return as_text("r.csv").set_axis(self.names)

    def write(self, table):
        contents = pd.DataFrame([self.contents[name] for name in table.index], table.index)
        if "at" in contents:
            contents["at"] = contents["at"].dt.strftime(
                DAYS[self.form] if self.kind == "dates" else DAYS[self.form].partition(" ")[2]
            )
        if "pay" in contents:
            marks = str.maketrans(".,", [".,", ",."][self.form % 2])
            contents["pay"] = [f"{own:,.{2 + self.form}f}".translate(marks) for own in contents.pay]
        if "text" in contents and self.form % 2:
            contents["text"] = contents.text.str.title() + " "
        if self.ids == "ids":
            contents["id"] = [f"T{name * 7919 % 10007:05}" for name in table.index]
        if self.ids == "renumbered":
            contents["line"] = np.arange(len(table)) + 1
        self.names = list(table.index)
        table.assign(**contents).to_csv("r.csv", index=False)

    def sort(self):
        self.write(self.result().sample(frac=1, random_state=self.random))

    def delete(self):
        self.write(self.result().drop(self.random.choice(self.names, 6, replace=False)))

    def add(self):
        self.write(pd.concat([self.result(), self.new_rows(6)]).fillna(""))

    def respell(self):
        self.form = self.random.integers(len(DAYS))
        self.write(self.result())

    def rename(self):
        own = self.random.choice(CLASSES)
        old, self.classes[own] = self.classes[own], self.classes[own] + "x"
        table = self.result()
        self.write(table.assign(label=table.label.replace(old, self.classes[own])))

    def move(self):
        """A column, to the other end."""
        table = self.result()
        self.write(table[[*table.columns.drop("label"), "label"]])

    def taken_for(self, name):
        """Without IDs, a row that is added with a deleted row's content is that row, come back."""
        gone = (
            self.contents.keys() - set(self.names) if self.ids != "ids" and name >= N_ROWS else ()
        )
        return [name, *(own for own in gone if self.contents[own] == self.contents[name])]

    EDITS = sort, delete, add, respell, rename, move


class Folder:
    """A picture is known by its bytes."""

    def __init__(self, random, encoder):
        self.random = random
        self.classes = dict(zip(CLASSES, CLASSES, strict=True))
        self.n_made = 0
        self.add(N_ROWS)
        review("photos", "--encoder", encoder, "--out", "r.csv")

    @property
    def names(self):
        pictures = files_in("photos")
        return [pictures[path] for path in as_text("r.csv").path]

    def result(self):
        return as_text("r.csv").set_axis(self.names)

    def some(self, n):
        return self.random.choice(sorted(Path("photos").glob("*/*")), n, replace=False)

    def new_path(self):
        self.n_made += 1
        folder = Path("photos", self.random.choice([*self.classes.values()]))
        folder.mkdir(parents=True, exist_ok=True)
        return folder / f"{self.n_made}.png"

    def add(self, n=6):
        for _ in range(n):
            noisy_picture(self.random.choice(CLASSES), self.n_made).save(self.new_path())

    def delete(self):
        for path in self.some(6):
            path.unlink()

    def move(self):
        for path in self.some(6):
            path.rename(self.new_path())

    def rename(self):
        own = self.random.choice(CLASSES)
        old, self.classes[own] = self.classes[own], self.classes[own] + "x"
        Path("photos", old).rename(Path("photos", self.classes[own]))

    def taken_for(self, name):
        return [name]

    EDITS = add, delete, move, rename


class Person:
    """Works the page, and remembers each decision."""

    def __init__(self, page, data, capsys):
        self.page, self.data, self.capsys = page, data, capsys
        self.decided = {}  # in earlier rounds
        self.waiting = {}  # named, so that they may yet find their rows
        self.open()

    def open(self):
        visit(self.page, "r.html")
        self.shown = self.data.names
        self.copies = {
            own["row"] - 2: [copy["row"] - 2 for copy in own["copies"]]
            for own in questionnaire("r.html")["questions"]
        }
        self.steps = []

    def step(self, key, decision):
        if self.page.is_visible("#question"):
            row = current_row(self.page)
            self.steps.append(dict.fromkeys([row, *self.copies[row]], decision))
            press(self.page, key)

    def answer(self):
        for k in self.data.random.integers(4, size=3):
            self.step([*"123", "Delete"][k], [*CLASSES, LEFT_OUT][k])

    def skip(self):
        self.step("ArrowRight", "")

    def undo(self):
        press(self.page, "ArrowLeft")
        self.steps = self.steps[:-1]

    def save(self):
        if self.page.is_enabled("#save"):
            save(self.page)

    def take_in(self):
        self.answer()
        self.save()
        self.capsys.readouterr()
        run_printed(self.page.inner_text("#command"))
        printed = self.capsys.readouterr().out
        named = {int(own) - 2 for own in re.findall(r"row (\d+) \(", printed)}
        result = self.data.result()
        statuses = result.get("check_status", pd.Series("", result.index))
        found = result.verified_label.str.rstrip("x").mask(statuses == LEFT_OUT, LEFT_OUT)
        for row, decision in {row: own for step in self.steps for row, own in step.items()}.items():
            name = self.shown[row]
            if decision and found.get(name) != decision:
                has_returned = any(
                    name in self.data.taken_for(own) for own in found.index if own != name
                )
                assert row in named or has_returned, printed
                self.waiting[name] = decision
            elif decision:
                self.decided[name] = decision
        for name, decision in found.items():
            if name in self.decided or not decision:
                assert decision == self.decided.get(name, "")
            else:
                assert any(self.waiting.get(own) == decision for own in self.data.taken_for(name))
        self.open()

    ACTS = answer, answer, skip, undo, save


def run_a_sequence(page, data, capsys):
    person = Person(page, data, capsys)
    for _ in range(3):
        for _ in range(8):
            if data.random.random() < 0.6:
                data.random.choice(person.ACTS)(person)
            else:
                data.random.choice(data.EDITS)(data)
        person.take_in()
    return person


@pytest.mark.parametrize("ids", ["ids", "renumbered", "none"])
@pytest.mark.parametrize("kind", CONTENTS)
def test_every_decision_on_a_table_is_on_its_row_or_was_named(kind, ids, page, capsys):
    random = np.random.default_rng([0, *map(ord, kind + ids)])
    person = run_a_sequence(page, Table(random, kind, ids), capsys)
    unplaced = person.waiting.keys() & set(person.data.names)
    assert person.decided and not (ids == "ids" and unplaced)


@pytest.mark.parametrize("seed", range(2))
def test_every_decision_on_a_folder_is_on_its_picture(seed, page, image_model, capsys):
    person = run_a_sequence(page, Folder(np.random.default_rng(seed), image_model), capsys)
    assert person.decided and not person.waiting.keys() & set(person.data.names)
