import json
import pickle
import shutil
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback
from locations import FIXTURES
from networks import DATASET, QUIET, X, backbone, module, y
from sklearn.model_selection import StratifiedKFold
from torch import nn

from rsvm_torch import ConicLoss, ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule, cross_validate
from rsvm_torch.lightning.fold_keys import default_arguments, module_key
from rsvm_torch.migrations.folds import first_hash


def test_each_fold_starts_fresh_and_the_best_is_refitted():
    starts, ends, shared = [], [], backbone()

    def on_start(run, model):
        stopper = run.early_stopping_callback
        fresh = not run.optimizers[0].state and (stopper is None or stopper.best_score == torch.inf)
        starts.append(fresh and torch.equal(model.backbone[0].weight, shared[0].weight))

    watcher = LambdaCallback(
        on_train_start=on_start, on_train_end=lambda run, _: ends.append(run.global_step)
    )
    grid = {"class_weight": [[1, 1, 0], "balanced"]}  # the first never predicts the last class
    search = cross_validate(
        partial(ConicSVMModule, shared, 4, 3), DATASET, grid, cv=3, batch_size=25,
        max_epochs=2, callbacks=[watcher, EarlyStopping("val_loss")], **QUIET,
    )  # fmt: skip
    assert starts == [True] * 7 and ends == [6] * 6 + [8]
    assert search.best_params == {"class_weight": "balanced"}
    assert search.best_score > 0.8
    assert "class_weight=[1, 1, 0]" in str(search)
    assert (search.best_module(X).argmax(1) == y).float().mean() > 0.8


def test_an_interrupted_search_picks_up_at_the_unfinished_fold(tmp_path):
    started = []

    def on_start(*_):
        started.append(None)
        if len(started) == 3:
            raise KeyboardInterrupt

    search = partial(
        cross_validate, module, DATASET, {"lam": [1.0, 5.0]}, cv=2, max_epochs=1, **QUIET
    )
    resumable = partial(
        search, directory=tmp_path, callbacks=[LambdaCallback(on_train_start=on_start)]
    )
    with pytest.raises(SystemExit):
        resumable()
    assert resumable().results == search().results
    assert len(started) == 3 + 2 + 1
    with pytest.raises(ValueError, match="other trainer options"):
        resumable(max_epochs=2)


class TargetFirst(ConicSVMModule):
    def unpack_batch(self, batch):
        return batch[1], batch[0]


@pytest.mark.parametrize(
    ("kind", "sample"),
    [
        (ConicSVMModule, lambda x, label: {"x": x, "label": int(label), "file": "a.png"}),
        (ConicSVMModule, lambda x, label: (x, label, 7)),
        (TargetFirst, lambda x, label: (label, x)),
    ],
    ids=["dict", "triple", "own"],
)
def test_samples_of_any_kind_are_searched_and_identified(kind, sample, tmp_path):
    torch.manual_seed(0)
    make = partial(kind, backbone(), 4, 3)
    search = partial(cross_validate, make, grid={}, cv=2, max_epochs=1, directory=tmp_path, **QUIET)
    found = search([sample(*row) for row in DATASET])
    assert found.best_score > 0.8
    with pytest.raises(ValueError, match="other data"):
        search([sample(x + 1, label) for x, label in DATASET])


def test_samples_without_a_target_are_refused():
    with pytest.raises(ValueError, match="unpack_batch"):
        cross_validate(module, [{"x": x} for x in X], {})


def test_version_1_folds_move_to_the_present_keys(tmp_path, monkeypatch):
    monkeypatch.setattr(ConicSVMHead, "extra_repr", lambda _: "as a later release may print it")
    folder, started = shutil.copytree(FIXTURES / "cross_validate_v1", tmp_path / "folds"), []
    old = json.loads((folder / "folds.json").read_text())["results"]
    search = partial(
        cross_validate, module, DATASET, cv=2, max_epochs=1, directory=folder,
        callbacks=[LambdaCallback(on_train_start=lambda *_: started.append(1))], **QUIET,
    )  # fmt: skip
    search({"lam": [1.0, 2.0]})
    assert len(started) == 2 + 1
    stored = json.loads((folder / "folds.json").read_text())["results"]
    assert f"{{'lam': 1.0}} {module_key(module(lam=1.0))} fold 0" in stored and len(stored) == 6
    results = search({"lam": [1.0, 5.0, 2.0]}).results
    assert len(started) == 2 + 1 + 1
    assert results[0]["fold_scores"] + results[1]["fold_scores"] == list(old.values())


def test_a_key_follows_the_users_choices_and_nothing_else():
    model = module(lam=1.0)
    model.another_loss = ConicLoss()
    del model.hparams["refit_bytes"], model.val_metrics
    assert module_key(model) == "6a6da449db717f957d3028b5514e3dce"  # stored folds depend on it
    others = [
        module(lam=1.0, class_weight="balanced"),
        module(lam=1.0, optimizer=torch.optim.SGD),
        ConicSVMModule(nn.Linear(5, 4), 4, 3, lam=1.0),
    ]
    assert len({module_key(other) for other in [model, *others]}) == 4
    defaults = default_arguments(model)
    assert first_hash(others[0], defaults) != first_hash(module(lam=1.0), defaults)


class RecordsRows(ConicSVMModule):
    """Takes the samples ``(x, label, row)``."""

    seen = None

    def on_train_batch_start(self, batch, batch_idx):
        self.seen[-1]["training"].update(batch[2].tolist())

    def on_validation_batch_start(self, batch, batch_idx):
        self.seen[-1]["validation"].update(batch[2].tolist())

    def on_fit_start(self):
        self.seen.append({"training": set(), "validation": set()})


def test_no_group_is_on_both_sides_of_a_fold(monkeypatch):
    monkeypatch.setattr(RecordsRows, "seen", [])
    samples = [(*sample, row) for row, sample in enumerate(DATASET)]
    groups = [f"patient {row % 10}" for row in range(len(samples))]
    make = partial(RecordsRows, backbone(), 4, 3)
    cross_validate(make, samples, {}, cv=2, groups=groups, max_epochs=1, **QUIET)
    folds = RecordsRows.seen[:2]
    for fold in folds:
        training_groups = {groups[row] for row in fold["training"]}
        assert training_groups.isdisjoint(groups[row] for row in fold["validation"])
    assert folds[0]["validation"] | folds[1]["validation"] == set(range(len(samples)))


def padded(samples, length=5):
    rows = [nn.functional.pad(x[:length], (0, 5 - len(x[:length]))) for x, _ in samples]
    return torch.stack(rows), torch.tensor([label for _, label in samples])


def test_folds_are_reused_only_with_the_same_groups_and_batches(tmp_path):
    ragged = [(x[: 4 + row % 2], label) for row, (x, label) in enumerate(DATASET)]
    rows = torch.arange(len(ragged))
    search = partial(
        cross_validate, module, ragged, {}, cv=2, max_epochs=1, directory=tmp_path,
        collate_fn=padded, groups=rows % 10, **QUIET,
    )  # fmt: skip
    first = search()
    assert first.best_score > 0.7
    assert search(collate_fn=lambda samples: padded(samples)).results == first.results
    for other in (
        {"groups": rows // 10},
        {"groups": None},
        {"collate_fn": partial(padded, length=3)},
    ):
        with pytest.raises(ValueError, match="other folds"):
            search(**other)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([0, 1], "one entry for each"),
        ([0] * len(X), "at least 5 groups"),
        ([*range(len(X) - 1), None], rf"groups\[{len(X) - 1}\] is None"),
    ],
)
def test_unusable_groups_are_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        cross_validate(module, DATASET, {}, groups=groups)


def small_search(make_module=module, **options):
    grid = {"class_weight": [[1, 1, 0], None]}  # the first never predicts the last class
    return cross_validate(make_module, DATASET, grid, cv=3, max_epochs=1, **QUIET, **options)


def test_the_probabilities_are_those_of_the_best_settings_held_out_folds():
    models = []
    search = small_search(callbacks=[LambdaCallback(on_fit_end=lambda _, m: models.append(m))])
    folds = StratifiedKFold(3, shuffle=True, random_state=0).split(X, y)
    assert search.best_params == {"class_weight": None}
    for model, (_, held_out) in zip(models[3:6], folds, strict=True):
        expected = model.eval()(X[held_out]).softmax(1).detach()
        np.testing.assert_allclose(search.probabilities[held_out], expected, atol=1e-5)
    np.testing.assert_equal(pickle.loads(pickle.dumps(search)).probabilities, search.probabilities)


def test_probabilities_are_resumed_and_lost_ones_are_made_again_on_request(tmp_path):
    started = []
    watcher = LambdaCallback(on_train_start=lambda *_: started.append(1))
    expected = small_search(directory=tmp_path).probabilities
    resumed = small_search(directory=tmp_path, callbacks=[watcher])
    np.testing.assert_equal(resumed.probabilities, expected)
    assert len(started) == 1

    for file in tmp_path.glob("probabilities/*"):
        file.write_bytes(b"")
    resumed = small_search(directory=tmp_path, callbacks=[watcher])
    assert len(started) == 2 and pickle.loads(pickle.dumps(resumed)).results == resumed.results
    np.testing.assert_allclose(resumed.probabilities, expected)
    assert len(started) == 5


@pytest.mark.parametrize(("interval", "steps"), [(1.0, 12), (0.5, 6)])
def test_the_final_fit_stops_where_the_folds_did_also_when_resumed(interval, steps, tmp_path):
    ends = []
    watcher = LambdaCallback(on_train_end=lambda run, _: ends.append(run.global_step))
    stopper = partial(EarlyStopping, "val_loss", min_delta=1.0)
    search = partial(
        cross_validate, module, [*DATASET][:96], {}, cv=2, batch_size=24, max_epochs=30,
        val_check_interval=interval, directory=tmp_path, callbacks=[watcher, stopper(patience=2)],
        **QUIET,
    )  # fmt: skip
    search()
    search()
    shutil.rmtree(tmp_path / "epochs")
    search()
    whole_search = [steps // 2, steps // 2, steps]
    assert ends == [*whole_search, steps, *whole_search]
    with pytest.raises(ValueError, match="other stopping"):
        search(callbacks=[stopper(patience=5)])


class Augmented:
    def __init__(self, rows):
        self.rows = rows

    def __len__(self):
        return len(self.rows)

    def __getitem__(self, row):
        return self.rows[row] + 0.01 * (torch.randn(5) + np.random.rand()), y[row]


@pytest.mark.parametrize("kind", [lambda rows: [*zip(rows, y, strict=True)], Augmented])
def test_one_changed_row_makes_other_data(kind, tmp_path):
    search = partial(
        cross_validate, module, grid={}, cv=2, max_epochs=1, directory=tmp_path, **QUIET
    )
    assert search(kind(X)).results == search(kind(X.clone())).results
    with pytest.raises(ValueError, match="other rows"):
        search(kind(X.index_fill(0, torch.tensor(1), 0)))


def test_an_older_folder_is_tied_to_all_the_rows_once_it_is_opened(tmp_path):
    folder = shutil.copytree(FIXTURES / "cross_validate_v3", tmp_path / "folds")
    search = partial(
        cross_validate, module, grid={"lam": [5.0]}, cv=2, max_epochs=1, directory=folder, **QUIET
    )
    assert search(DATASET).results[0]["fold_scores"] == [1.0, 1.0]
    with pytest.raises(ValueError, match="other rows"):
        search([*zip(X.index_fill(0, torch.tensor(1), 0), y, strict=True)])
