"""From the first round to a prediction, in a browser, by the commands that the page shows."""

import shutil
import subprocess
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from browsing import current_row, pick_answer, press, save, visit
from reviews import files_in, review, run_printed
from tiny_models import noisy_picture
from workbooks import as_text

from rsvm_torch import ConicClassifier

CLASSES = ["blue", "green", "red"]
NEW_CLASS = 'it\'s "grey"'
RESULT = Path("other place/our 'result'.csv")


@pytest.fixture
def downloads(in_scratch_folder, tmp_path, monkeypatch):
    """In the home folder itself."""
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (folder := tmp_path / "home/Downloads").mkdir(parents=True)
    RESULT.parent.mkdir()
    return folder


def from_rounds_to_predictions(page, truth, downloads):
    """Returns the answers by row, with ``None`` for a row that is left out.

    No review takes in the last round, so the export and the fit must do that themselves.
    """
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
        if n == 2:
            break
        run_printed(page.inner_text("#command"))
        recorded = as_text(str(RESULT)).query("verified_label != '' or check_status == 'left out'")
        assert recorded.verified_label.to_dict() == {k: own or "" for k, own in answers.items()}

    for step in ("#export", "#fit", "#predict"):
        run_printed(page.inner_text(step))
    [model] = Path().rglob("*.model")
    assert NEW_CLASS in ConicClassifier.load(model).classes_
    return answers


def test_a_table(page, downloads):
    random = np.random.default_rng(0)
    truth = np.array(CLASSES)[np.arange(90) % 3]
    points = 3 * np.eye(3)[np.arange(90) % 3] + random.normal(size=(90, 3))
    given = np.where(random.random(90) < 0.3, random.choice(CLASSES, 90), truth)
    table = pd.DataFrame(points.round(2), columns=list("xyz")).assign(**{"the label": given})
    table.to_csv('my "t".csv', index=False)
    review('my "t".csv', "--label", "the label", "--out", RESULT)
    answers = from_rounds_to_predictions(page, truth, downloads)

    table.loc[list(answers), "the label"] = list(answers.values())
    exported = RESULT.with_suffix(".corrected.csv").read_text()
    assert exported == table.dropna().to_csv(index=False)
    assert (
        np.mean(as_text(str(RESULT.with_suffix(".predicted.csv"))).predicted_label == truth) > 0.8
    )


def test_a_folder_with_splits(page, downloads, image_model):
    folder = Path("Bo's photos")
    for k in range(60):
        colour, given = CLASSES[k % 3], CLASSES[(k + (k % 5 == 0)) % 3]
        place = folder / ("train" if k > 5 else "test") / given
        place.mkdir(parents=True, exist_ok=True)
        noisy_picture(colour, k).save(place / f"{colour} {k}.png")
    pictures = files_in(folder)
    review(folder, "--encoder", image_model, "--out", RESULT)
    paths = [Path(own) for own in as_text(str(RESULT)).path]
    answers = from_rounds_to_predictions(page, [own.name.split()[0] for own in paths], downloads)

    expected = {
        f"{path.parts[0]}/{name}/{path.name}".replace('"', "-"): pictures[path.as_posix()]
        for row, path in enumerate(paths)
        if (name := answers.get(row, path.parent.name))
    }
    assert files_in(f"{folder}.corrected") == expected and files_in(folder) == pictures
    predicted = as_text(f"{folder}.predicted.csv")
    assert np.mean(predicted.predicted_label == [own.name.split()[0] for own in paths]) > 0.8


# LibreOffice's own Python opens the file, sorts it and saves it.
SORTING = """
import os, sys, time, uno
from com.sun.star.beans import PropertyValue
from com.sun.star.connection import NoConnectException
from com.sun.star.table import TableSortField

def options(**values):
    return tuple(PropertyValue(Name=name, Value=value) for name, value in values.items())

pipe, source, target = sys.argv[1:]
local = uno.getComponentContext()
resolver = local.ServiceManager.createInstance("com.sun.star.bridge.UnoUrlResolver")
for _ in range(300):
    try:
        office = resolver.resolve(f"uno:pipe,name={pipe};urp;StarOffice.ServiceManager")
        break
    except NoConnectException:
        time.sleep(0.2)
desktop = office.createInstance("com.sun.star.frame.Desktop")
text = dict(FilterName="Text - txt - csv (StarCalc)", FilterOptions="44,34,76,1,,1033,false,true")
form = text if source.endswith("csv") else dict(FilterName="Calc MS Excel 2007 XML")
book = desktop.loadComponentFromURL(source, "_blank", 0, options(Hidden=True, **form))
cells = book.Sheets[0].createCursor()
cells.gotoEndOfUsedArea(True)
by_time = uno.Any("[]com.sun.star.table.TableSortField", (TableSortField(),))
cells.sort(options(SortFields=by_time, ContainsHeader=True))
book.storeToURL(target, options(**form))
os._exit(0)  # the bridge may crash while Python shuts down
"""


def sort_in_libreoffice(path):
    """By its first column, from the largest down."""
    program = Path(shutil.which("soffice")).resolve()
    own_python = shutil.which("python", path=program.parent) or "/usr/bin/python3"
    if subprocess.run([own_python, "-c", "import uno"], check=False).returncode:
        pytest.skip("needs LibreOffice's module for Python")
    pipe, saved = f"sort{uuid.uuid4().hex}", Path(f"sorted{path.suffix}").resolve()
    profile = f"-env:UserInstallation={Path('profile').resolve().as_uri()}"
    with subprocess.Popen(
        [program, profile, "--headless", f"--accept=pipe,name={pipe};urp;"]
    ) as office:
        try:
            places = path.resolve().as_uri(), saved.as_uri()
            subprocess.run([own_python, "-c", SORTING, pipe, *places], check=True, timeout=120)
        finally:
            for child in psutil.Process(office.pid).children(recursive=True):
                child.kill()
            office.kill()
    saved.replace(path)


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
def test_an_hourly_log_is_sorted_and_saved_in_libreoffice_between_rounds(name, page, downloads):
    random = np.random.default_rng(0)
    times = pd.date_range("2025-03-01", periods=500, freq="h")
    log = pd.DataFrame({"time": times, "load": random.choice([0.25, 1 / 3, 1250], 500)})
    log["event"] = np.where((times.hour > 7) ^ (random.random(500) < 0.2), "entry", "alarm")
    (log.to_csv if name.endswith("csv") else log.to_excel)(name, index=False)
    review(name, "--label", "event", "--out", name)
    expected = {}
    for _ in range(2):
        visit(page, "log.html")
        shown = pd.to_datetime(as_text(name).time, format="mixed")
        for answer in random.integers(2, size=25):
            expected[shown[current_row(page)]] = ["alarm", "entry"][answer]
            press(page, str(answer + 1))
        save(page, downloads)
        sort_in_libreoffice(Path(name))
        run_printed(page.inner_text("#command"))
    result = as_text(name)
    found = result.verified_label.set_axis(pd.to_datetime(result.time, format="mixed"))
    assert found.index.is_monotonic_decreasing and found[found != ""].to_dict() == expected
