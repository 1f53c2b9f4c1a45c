"""Work the checking page as a person does."""

import json
import re
from pathlib import Path


def visit(page, report):
    page.goto(Path(report).resolve().as_uri())


def current_row(page):
    """The index in a table whose header is its first row."""
    return int(page.inner_text("#row")) - 2


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def save(page, folder="."):
    """Download the answers under the name that the browser gives them. Returns their entries."""
    with page.expect_download() as saving:
        press(page, "Control+s")
    path = Path(folder, saving.value.suggested_filename)
    assert not path.exists()
    saving.value.save_as(path)
    return json.loads(path.read_text("utf-8"))["answers"]


def answer_listed(page, row):
    """From the report's lists of suspect and unusual rows."""
    page.locator(f".answer-row[data-row='{row + 2}']").first.click()
    assert current_row(page) == row


def pick_answer(page, row):
    """From the list, to give it again."""
    page.locator(".answer .key", has_text=re.compile(rf"^Row {row + 2}\b")).click()
    assert current_row(page) == row
