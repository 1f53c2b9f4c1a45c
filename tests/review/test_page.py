"""The page for checking labels, in headless Chromium."""

import json
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from reviews import review
from workbooks import as_text

from rsvm_torch.__main__ import main

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
MARKUP = '</script><img src="x" onerror="document.title=1">'


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A page that must raise no error and make no request."""
    faults = []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request", lambda request: request.is_navigation_request() or faults.append(request)
        )
        yield page
    assert faults == []


def open_review(page, table):
    table.to_csv("t.csv", index=False)
    review("t.csv", "--label", "label")
    page.goto(Path("t.reviewed.html").resolve().as_uri())


def current_row(page):
    """The index in the table. Its header is the first row."""
    return int(page.inner_text("#row")) - 2


def save(page):
    with page.expect_download() as saving:
        page.keyboard.press("Control+s")
    saving.value.save_as(saving.value.suggested_filename)
    return json.loads(Path(saving.value.suggested_filename).read_text("utf-8"))["answers"]


def test_checking_with_the_keyboard_leaves_fewer_wrong_suggestions(page):
    """Most of the class b is labelled a, which the columns alone cannot reveal."""
    random = np.random.default_rng(0)
    classes = np.arange(240) % 3
    truth = np.array(["a", "b", "c"])[classes]
    given = np.where((truth == "b") & (random.random(240) < 0.6), "a", truth)
    points = 4 * np.eye(3)[classes] + random.normal(size=(240, 3))
    open_review(page, pd.DataFrame(points.round(2), columns=list("xyz")).assign(label=given))

    def answer(n_rows):
        for _ in range(n_rows):
            row = current_row(page)
            page.keyboard.press("Enter" if given[row] == truth[row] else str(classes[row] + 1))

    first = current_row(page)
    page.keyboard.press("3")
    page.keyboard.press("ArrowLeft")
    assert current_row(page) == first
    page.keyboard.press("ArrowRight")
    answer(20)
    reached = current_row(page)
    page.reload()
    expect(page.locator("#status")).to_have_text("20 of 48 answered, 1 skipped")
    assert current_row(page) == reached
    answer(27)
    page.click("#revisit")
    assert current_row(page) == first
    answer(1)
    assert len(save(page)) == 48

    n_wrong = np.sum(as_text("t.reviewed.csv").suggested_label != truth)
    main(shlex.split(page.inner_text("#command"))[1:])
    second = as_text("t.reviewed.csv")
    is_verified = second.verified_label != ""
    assert is_verified.sum() == 48 and (second.verified_label == truth)[is_verified].all()
    n_corrected = np.sum(given[is_verified] != truth[is_verified])
    assert np.sum(second.suggested_label != truth) < (n_wrong - n_corrected) / 2


def test_among_many_classes_one_is_picked_by_typing(page):
    names = [f"topic_{k}" for k in range(11)] + ["Café_order"]
    open_review(page, pd.DataFrame({"x": np.arange(72) // 6 + 0.5, "label": np.repeat(names, 6)}))
    given = page.inner_text("#given")
    page.keyboard.press("Enter")
    for typed in ("cafe ord", "topic 1", "no such class"):
        page.keyboard.type(typed)
        page.keyboard.press("Enter")
    assert [own["verified_label"] for own in save(page)] == [given, "Café_order", "topic_1"]


def test_markup_stays_text_and_a_narrow_screen_needs_no_sideways_scrolling(page):
    texts = [f"{MARKUP} some {'long' * 40} words of kind{i % 2} and n{i % 7}" for i in range(30)]
    page.set_viewport_size({"width": 360, "height": 900})
    open_review(page, pd.DataFrame({MARKUP: texts, "label": [MARKUP, "plain"] * 15}))
    expect(page.locator("#content .value")).to_have_text(texts[current_row(page)])
    page.get_by_role("button", name=MARKUP).click()
    assert save(page)[0]["verified_label"] == MARKUP
    assert page.locator("img").count() == 0 and page.title().startswith("Label review")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
