import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def downloads(tmp_path_factory, monkeypatch):
    """The commands look there for saved answers."""
    folder = tmp_path_factory.mktemp("downloads")
    monkeypatch.setattr("rsvm_torch.cli.review.answers.saves.DOWNLOADS", folder)
    return folder


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A page in headless Chromium, that must raise no error and make no request."""
    faults = []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request", lambda request: request.is_navigation_request() or faults.append(request)
        )
        yield page
    assert faults == []
