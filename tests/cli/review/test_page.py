"""The page for checking labels, in headless Chromium."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browsing import answer_listed, current_row, pick_answer, press, save, visit
from PIL import Image
from playwright.sync_api import expect
from reviews import questionnaire, review, run_printed
from workbooks import as_text

MARKUP = '</script><img src="x" onerror="document.title=1">'
MANY = [f"topic_{k}" for k in range(11)]


def open_review(page, table):
    table.to_csv("t.csv", index=False)
    review("t.csv", "--label", "label")
    visit(page, "t.reviewed.html")


def with_classes(names, n_each=15):
    """A table in which a number gives the class away."""
    x = np.arange(len(names) * n_each) // n_each + np.linspace(0, 0.3, len(names) * n_each)
    return pd.DataFrame({"x": x, "label": np.repeat(names, n_each)})


def labels_in(answers):
    return [own["verified_label"] for own in answers]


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
    run_printed(page.inner_text("#command"))
    second = as_text("t.reviewed.csv")
    is_verified = second.verified_label != ""
    assert is_verified.sum() == 48 and (second.verified_label == truth)[is_verified].all()
    n_corrected = np.sum(given[is_verified] != truth[is_verified])
    assert np.sum(second.suggested_label != truth) < (n_wrong - n_corrected) / 2


def test_among_many_classes_one_is_picked_by_typing_and_an_exact_name_wins(page):
    names = [*MANY, "Café_order", "café", "cafe", "declined_cash_withdrawal", "cash_withdrawal"]
    open_review(page, with_classes(names, 6))
    given = page.inner_text("#given")
    press(page, "Enter")
    for typed in ("cafe ord", "topic 1", "cash_withdrawal", "cafe", "café", "no such class"):
        page.keyboard.type(typed)
        press(page, "Enter")
    expected = [given, "Café_order", "topic_1", "cash_withdrawal", "cafe", "café"]
    assert labels_in(save(page)) == expected


def test_a_class_that_is_a_digit_has_that_key(page):
    open_review(page, with_classes(["0", "1", "2", "other"]))
    press(page, "1", "0", "2", "3")
    assert labels_in(save(page)) == ["1", "0", "2", "other"]


def test_an_early_answer_is_changed_without_losing_later_ones(page):
    open_review(page, with_classes(["a", "b", "c"]))
    first = current_row(page)
    press(page, "1", "2", "3")
    reached = current_row(page)
    pick_answer(page, first)
    press(page, "2")
    assert current_row(page) == reached
    assert labels_in(save(page)) == ["b", "b", "c"]


def test_a_new_class_gets_a_key_and_a_known_or_empty_name_makes_none(page):
    open_review(page, with_classes(["a", "b"]))
    for name in ("spam 1", " A", "n/a"):
        press(page, "+")
        page.keyboard.type(name)
        press(page, "Enter")
    press(page, "Escape", "3")
    assert labels_in(save(page)) == ["spam 1", "a", "spam 1"]


@pytest.mark.parametrize("button", [".choice >> nth=0", "#confirm", "#leave-out"])
def test_a_double_click_gives_one_answer(page, button):
    open_review(page, with_classes(["a", "b"]))
    page.dblclick(button)
    assert len(save(page)) == 1


def test_keys_that_are_not_ours_do_what_they_do_elsewhere(page):
    open_review(page, with_classes(MANY, 6))
    press(page, "Enter")
    page.keyboard.type("top")
    press(page, "Shift+ArrowLeft", "Delete", "ArrowLeft")
    expect(page.locator("#search")).to_have_value("to")
    page.dispatch_event("#search", "keydown", {"key": "Enter", "isComposing": True})
    expect(page.locator("#status")).to_contain_text("1 of")
    with page.expect_download():
        page.dispatch_event("#search", "keydown", {"key": "ы", "code": "KeyS", "ctrlKey": True})


def test_a_long_text_scrolls_while_its_label_and_the_classes_stay_in_view(page):
    texts = [f"kind{i % 2} n{i} " + "some more words " * 600 for i in range(30)]
    open_review(page, pd.DataFrame({"text": texts, "label": ["a", "b"] * 15}))
    press(page, "PageDown", "PageDown")
    assert page.evaluate("document.getElementById('content').scrollTop") > 500
    for part in ("#given", ".choice >> nth=1"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)


def test_a_text_in_four_rows_is_asked_once_and_all_four_get_the_answer(page):
    texts = [f"some words of kind{i % 2} and n{i}" for i in range(10)] * 4
    open_review(page, pd.DataFrame({"text": texts, "label": ["a", "b"] * 20}))
    asked = []
    for _ in range(8):
        asked.append(texts[current_row(page)])
        press(page, "1")
    save(page)
    run_printed(page.inner_text("#command"))
    result = as_text("t.reviewed.csv")
    assert len(set(asked)) == 8
    assert (result.verified_label == np.where(result.text.isin(asked), "a", "")).all()


def test_each_save_has_its_own_name_and_the_first_command_still_takes_the_last(page, capsys):
    open_review(page, with_classes(["a", "b"]))
    row = current_row(page)
    press(page, "1")
    save(page)
    first_command = page.inner_text("#command")
    page.reload()
    expect(page.locator("#status")).to_contain_text("download requested")
    pick_answer(page, row)
    press(page, "2", "1")
    expect(page.locator("#status")).not_to_contain_text("download requested")
    save(page)
    assert page.inner_text("#command") == first_command.replace(".json", "-2.json")

    run_printed(first_command)
    verified = as_text("t.reviewed.csv").verified_label
    assert verified[row] == "b" and (verified != "").sum() == 2
    assert "adds nothing" not in capsys.readouterr().out
    run_printed(page.inner_text("#command"))
    assert "adds nothing" in capsys.readouterr().out


def test_small_pictures_are_enlarged_and_a_resized_copy_stands_beside_its_original(
    page, image_model
):
    blocks = np.random.default_rng(0).integers(256, size=(24, 4, 4, 3), dtype=np.uint8)
    for k, own in enumerate(blocks):
        Path("photos", "ab"[k % 2]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(own).resize((32, 32)).save(f"photos/{'ab'[k % 2]}/{k}.png")
    Image.open("photos/a/0.png").resize((90, 90)).save("photos/b/copy.jpg")
    review("photos", "--encoder", image_model)
    visit(page, "photos.reviewed.html")
    assert page.locator("#content img").bounding_box()["height"] > 200
    one, other = (own.bounding_box() for own in page.locator("figure img").all())
    assert one["y"] == other["y"] and one["height"] > 100
    assert "b/copy.jpg" in page.locator("td details").text_content()
    assert not re.search("column|-999", page.inner_text("body"))
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.locator("#content img").bounding_box()["height"] > 280


def test_the_page_follows_a_dark_theme_but_prints_on_white(page):
    def brightness():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return int(colour.removeprefix("rgb(").split(",")[0])

    open_review(page, with_classes(["a", "b"]))
    page.emulate_media(color_scheme="dark")
    assert brightness() < 50
    page.emulate_media(media="print")
    assert brightness() == 255


def test_markup_stays_text_and_a_narrow_screen_needs_no_sideways_scrolling(page):
    texts = [f"{MARKUP} some {'long' * 40} words of kind{i % 2} and n{i % 7}" for i in range(30)]
    page.set_viewport_size({"width": 360, "height": 900})
    open_review(page, pd.DataFrame({MARKUP: texts, "label": [MARKUP, "plain"] * 15}))
    expect(page.locator("#content .value")).to_have_text(texts[current_row(page)])
    page.locator(".choice", has_text=MARKUP).click()
    assert save(page)[0]["verified_label"] == MARKUP
    assert page.locator("img").count() == 0 and page.title().startswith("Label review")
    for media in ("screen", "print"):
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def verified_rows():
    result = as_text("t.reviewed.csv")
    return result.verified_label[result.verified_label != ""].to_dict()


@pytest.mark.parametrize("was_taken_in", [False, True])
@pytest.mark.parametrize("keys", [["ArrowLeft"], ["ArrowLeft", "ArrowRight"]])
def test_the_last_save_takes_an_answer_back(page, keys, was_taken_in):
    open_review(page, with_classes(["a", "b"]))
    press(page, "1")
    save(page)
    first_command = page.inner_text("#command")
    if was_taken_in:
        run_printed(first_command)
    press(page, *keys)
    save(page)
    run_printed(first_command)
    assert verified_rows() == {}


def test_answers_that_are_given_while_the_command_runs_are_carried_over(page):
    open_review(page, with_classes(["a", "b"], 40))
    expected = {}
    for n in range(8):
        expected[current_row(page)] = "ab"[n % 2]
        press(page, "12"[n % 2])
        if n == 2:
            save(page)
            command = page.inner_text("#command")
    expect(page.locator("#unsaved")).to_be_visible()
    run_printed(command)
    assert len(verified_rows()) == 3
    for _ in range(2):
        page.reload()
        assert page.locator(".answer").count() == 8
    save(page)
    run_printed(page.inner_text("#command"))
    page.reload()
    assert verified_rows() == expected
    expect(page.locator("#save")).to_be_disabled()


@pytest.mark.parametrize("step", ["#command", "#export", "#fit"])
def test_no_command_succeeds_without_the_last_save(page, step):
    open_review(page, with_classes(["a", "b"]))
    press(page, "1")
    save(page)
    press(page, "2")
    with page.expect_download():  # which the browser does not keep
        press(page, "Control+s")
    assert "saved" not in page.inner_text("#status")
    with pytest.raises(SystemExit, match=r"-2\.json does not exist"):
        run_printed(page.inner_text(step))


def test_a_command_that_names_no_answers_finds_the_last_save(page, downloads, capsys):
    open_review(page, with_classes(["a", "b"]))
    export, fit = page.inner_text("#export"), page.inner_text("#fit")
    press(page, "Delete")
    save(page, downloads)
    for command in (export, fit, "rsvm review t.reviewed.csv --label label"):
        assert "--verified" not in command
        run_printed(command)
        assert f"Took 1 answer from {downloads}" in capsys.readouterr().out
    assert len(as_text("t.corrected.csv")) == 29


def test_an_earlier_answer_is_changed_with_all_its_copies(page):
    texts = [f"some words of kind{i % 2} and n{i}" for i in range(4)] * 15
    open_review(page, pd.DataFrame({"text": texts, "label": ["a", "b"] * 30}))
    row = current_row(page) % 4
    assert page.locator("#content details div").count() == 14
    for key, label in ("1a", "2b"):
        press(page, key)
        save(page)
        run_printed(page.inner_text("#command"))
        assert verified_rows() == dict.fromkeys(range(row, 60, 4), label)
        page.reload()
        pick_answer(page, row)


def test_a_listed_suspect_can_be_answered(page):
    open_review(page, with_classes(["a", "b"], 40))
    asked = {own["row"] - 2 for own in questionnaire("t.reviewed.html")["questions"]}
    listed = [int(own.get_attribute("data-row")) - 2 for own in page.locator(".answer-row").all()]
    first = current_row(page)
    row = next(own for own in listed if own not in asked)
    answer_listed(page, row)
    press(page, "2")
    assert current_row(page) == first
    save(page)
    run_printed(page.inner_text("#command"))
    assert verified_rows() == {row: "b"}


def test_a_row_that_was_left_out_has_no_suggestion_and_can_be_confirmed(page):
    table = with_classes(["a", "b"])
    open_review(page, table)
    row = current_row(page)
    press(page, "Delete")
    save(page)
    run_printed(page.inner_text("#command"))
    assert as_text("t.reviewed.csv").suggested_label[row] == ""
    page.reload()
    pick_answer(page, row)
    page.click("#confirm")
    save(page)
    run_printed(page.inner_text("#command"))
    assert verified_rows() == {row: table.label[row]}


def test_the_arrow_points_from_the_old_label_to_the_new_in_any_script(page):
    names = ["חתול", "כלב"]
    open_review(page, with_classes(names))
    old = page.inner_text("#given")
    press(page, str(2 - names.index(old)))
    left, right = sorted(
        page.locator(".outcome bdi").all(), key=lambda own: own.bounding_box()["x"]
    )
    assert left.inner_text() == old != right.inner_text()


def test_a_key_too_many_in_the_search_box_answers_nothing(page):
    open_review(page, with_classes(MANY, 6))
    page.keyboard.type("t")
    press(page, "Home", "Delete", "Delete", "ArrowRight")
    expect(page.locator("#save")).to_be_disabled()
    press(page, "Escape", "Delete")
    assert save(page)[0]["status"] == "left out"


def test_an_eleventh_class_leaves_the_digits_as_they_were(page):
    open_review(page, with_classes(MANY[:10], 6))
    press(page, "+")
    page.keyboard.type("eleventh")
    press(page, "Enter", "2")
    page.locator(".choice", has_text="eleventh").click()
    assert labels_in(save(page)) == ["eleventh", "topic_1", "eleventh"]


def test_a_very_long_text_is_shown_to_its_end(page):
    texts = [f"kind{i % 2} n{i} " + "some more words " * 1000 + "the end" for i in range(10)]
    open_review(page, pd.DataFrame({"text": texts, "label": ["a", "b"] * 5}))
    assert page.inner_text("#content .value").endswith("the end")
