"""A save leaves a whole model at every moment, and touches nothing else."""

import errno
import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from locations import FIXTURES
from raw_rows import opinions
from reviews import files_in

from rsvm_torch import ConicClassifier

X = np.random.default_rng(0).normal(size=(40, 2))
CHANGES = ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.chmod")  # audit events

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, links or ulimit")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def old():
    return ConicClassifier().fit(X, np.where(X[:, 0] > 0, "old", "older"))


@pytest.fixture(scope="module")
def new():
    return ConicClassifier().fit(X, np.where(X[:, 1] > 0, "new", "newer"))


def classes_in(folder):
    return ConicClassifier.load(folder).classes_.tolist()


def assert_holds_only(model, folder, *others):
    assert classes_in(folder) == model.classes_.tolist()
    [parts] = Path(folder).glob("parts-*")
    assert set(os.listdir(folder)) == {"model.json", parts.name, *others}


def is_killed_in_save(model, step):
    def count(event, arguments):
        is_reading = event == "open" and arguments[1] == "r"
        if event in CHANGES and not is_reading and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    steps = itertools.count()
    if not (child := os.fork()):
        try:
            sys.addaudithook(count)
            model.save("model")
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


@on_posix
@pytest.mark.parametrize("earlier", ["nothing", "a model", "version 1"])
def test_a_save_may_be_killed_at_any_step(earlier, old, new):
    if earlier == "a model":
        old.save("earlier")
    elif earlier == "version 1":
        shutil.copytree(FIXTURES / "classifier_v1_pictures", "earlier")
    before = None if earlier == "nothing" else classes_in("earlier")
    found = []
    for step in itertools.count():
        if before:
            shutil.copytree("earlier", "model")
        if not is_killed_in_save(new, step):
            break
        found.append(classes_in("model") if before or Path("model/model.json").exists() else None)
        old.save("model")
        assert_holds_only(old, "model")
        shutil.rmtree("model")
        assert set(os.listdir()) <= {"earlier"}
    assert [classes for classes, _ in itertools.groupby(found)] == [before, ["new", "newer"]]
    assert_holds_only(new, "model")


@on_posix
def test_what_the_user_has_there_stays(old, new):
    Path("real/inbox/empty").mkdir(parents=True)
    Path("real/.DS_Store").write_text("mine")
    Path("link").symlink_to("real")
    for model in (old, new):
        model.save("link")
        assert_holds_only(model, "real", "inbox", ".DS_Store")
    assert Path("link").is_symlink() and Path("real/inbox/empty").is_dir()


def test_the_current_folder_is_written_into(old, new):
    for model in (old, new):
        model.save(".")
        assert_holds_only(model, ".")


@pytest.mark.parametrize("name", [".gitattributes", "state.json", "{parts}/notes.txt"])
def test_a_file_of_the_users_is_never_deleted(name, new):
    shutil.copytree(FIXTURES / "classifier_v1_table", "model")
    new.save("model")
    assert_holds_only(new, "model")
    path = Path("model", name.format(parts=next(Path("model").glob("parts-*")).name))
    path.write_text("mine")
    before = files_in("model")
    with pytest.raises(FileExistsError, match=path.name):
        new.save("model")
    assert files_in("model") == before


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", [(np, "savez"), (Path, "replace")])
@pytest.mark.parametrize("path", ["model", "another"])
def test_a_failed_save_changes_nothing(old, new, failure, step, path, monkeypatch):
    def fail(*_, **options):
        raise failure

    old.save("model")
    before = files_in("."), sorted(Path().rglob("*"))
    monkeypatch.setattr(*step, fail)
    with pytest.raises(type(failure)):
        new.save(path)
    assert (files_in("."), sorted(Path().rglob("*"))) == before


@on_posix
@pytest.mark.parametrize("writer", ["safetensors", "tokenizers"])
def test_a_full_disk_is_one_line_that_names_the_model(writer, text_model):
    import resource

    texts, y, _ = opinions(30)
    model = ConicClassifier(text_model).fit(texts, y)
    most_bytes = 5000
    if writer == "tokenizers":
        tokenizer = model._reader_.encoders["text"].network.stages[0].tokenizer
        tokenizer.add_tokens([f"word{k}" for k in range(5000)])
        most_bytes = 200_000
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
    try:
        with pytest.raises(OSError, match=r"^Cannot write pets: there is no room[^\n]*$") as caught:
            model.save("pets")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    origin = type(caught.value.__cause__.__cause__).__name__
    assert origin == ("SafetensorError" if writer == "safetensors" else "Exception")
    assert os.listdir() == []


def interrupt_once(monkeypatch, method, action):
    original = getattr(np, method)

    def interrupted(*arguments, **options):
        monkeypatch.setattr(np, method, original)
        result = original(*arguments, **options)
        action()
        return result

    monkeypatch.setattr(np, method, interrupted)


def test_of_two_saves_at_once_the_later_wins_and_the_other_says_so(old, new, monkeypatch):
    interrupt_once(monkeypatch, "savez", lambda: new.save("model"))
    with pytest.raises(OSError, match="Cannot write model: another save"):
        old.save("model")
    assert_holds_only(new, "model")


def test_a_load_during_a_save_gives_the_new_model(new, text_model, monkeypatch):
    ConicClassifier(text_model).fit(*opinions(30)[:2]).save("model")
    interrupt_once(monkeypatch, "load", lambda: new.save("model"))
    assert classes_in("model") == ["new", "newer"]
