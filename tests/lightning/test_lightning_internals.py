"""Lightning still behaves as ``lightning/internals.py`` assumes. If not, mend that file."""

from lightning.pytorch.callbacks import LambdaCallback
from networks import loader, module, trainer

from rsvm_torch.lightning import internals


def trained(note, prepare=lambda run: None):
    """What ``note`` gives after each batch of two epochs, which have four batches."""
    notes = []
    watch = LambdaCallback(
        on_train_batch_start=lambda run, *_: prepare(run),
        on_train_batch_end=lambda run, *_: notes.append(note(run)),
    )
    trainer(callbacks=[watch]).fit(module(), loader())
    return notes


def test_a_module_knows_its_trainer_once_it_has_one():
    assert internals.trainer_of(module()) is None
    assert all(trained(lambda run: internals.trainer_of(run.lightning_module) is run))


def test_a_callback_can_be_added_during_a_run():
    calls = []
    late = LambdaCallback(on_fit_end=lambda *_: calls.append(1))
    trained(lambda run: internals.callbacks_of(run).append(late))
    assert len(calls) == 8


def test_batches_are_numbered_in_the_run_and_in_the_epoch():
    assert trained(internals.batch_numbers) == [(i, i % 4) for i in range(8)]


def test_epochs_can_be_shortened():
    notes = trained(internals.batch_numbers, lambda run: internals.shorten_epochs(run, 2, 2))
    assert [in_epoch for _, in_epoch in notes] == [0, 1, 0, 1]


def test_a_batch_that_is_marked_as_the_last_ends_the_epoch():
    notes = trained(lambda run: run.is_last_batch, lambda run: internals.mark_last_batch(run, True))
    assert notes == [True, True]
