"""The steps of ``rsvm fit``. Everything that can be refused is, before the fit."""

from collections.abc import Iterator

import numpy as np

from rsvm_torch.classifier import ConicClassifier, EmbeddedTable
from rsvm_torch.classifier.columns import PICTURE, TEXT
from rsvm_torch.classifier.columns.embedding import AUTO, NamedEncoder
from rsvm_torch.classifier.storage import require_replaceable
from rsvm_torch.classifier.tables import Column, Table, TableError
from rsvm_torch.classifier.tables.cells import to_cell
from rsvm_torch.cli.commands import messages
from rsvm_torch.cli.commands.labelled import LabelledSource, gather_checks
from rsvm_torch.cli.commands.options import Options
from rsvm_torch.cli.commands.splits import Splits
from rsvm_torch.cli.review.features import split_column
from rsvm_torch.cli.review.findings.duplicates import copies_across_splits
from rsvm_torch.cli.review.fitting import fit_noting
from rsvm_torch.cli.review.io.source import read_source
from rsvm_torch.cli.review.labels import read_labels
from rsvm_torch.cli.review.result import interval, percent
from rsvm_torch.support.devices import require_device


def run(options: Options) -> None:
    """Fit a ``ConicClassifier`` to a table or a folder, save it, and say how good it is."""
    assert options.out is not None
    require_device(options.device)
    require_replaceable(options.out)
    source = read_source(options.request)
    taken = gather_checks(source, options)
    column = split_column(source, options.declared(source))
    splits = Splits.of(source.table, column)
    all_labels = read_labels(source, taken.checks) if splits.held_out else None
    if splits.held_out:
        print(splits.description())
    read = LabelledSource.read(options, source.take(splits.training), taken.checks)
    messages.describe(read)
    if options.fine_tune and not {TEXT, PICTURE} & set(read.columns.kinds.values()):
        raise TableError("No column holds text or pictures, so there is nothing to fine-tune.")
    read, embedded, notes = read.embedded()
    if column and splits.held_out:
        notes += _copied_pictures(read, source.table, column)
    messages.warn([*source.region.notes, *taken.notes, *notes])

    kinds = dict(options.kinds) or None
    model = ConicClassifier(
        _encoder_setting(options, embedded),
        options.fine_tune,
        device=options.device,
        kinds=kinds,
        kernel=options.kernel,
    )
    print("Fine-tuning, which can take minutes." if options.fine_tune else "Fitting.", flush=True)
    messages.warn(fit_noting(model, embedded, read.labels, read.labels.values(), read.groups).notes)
    model.save(options.out)

    print(_quality(model))
    for line in _by_class(model):
        print(line)
    if all_labels:
        for line in splits.agreements(model, source.table, all_labels, read.labels):
            print(line)
    print(f"Wrote the model {options.out}. Classify new rows with it by rsvm predict.")


def _encoder_setting(options: Options, table: EmbeddedTable) -> str | NamedEncoder | None:
    """What a later fit of the saved model starts from."""
    if not table.encoders:
        return None
    if options.prompt is None:
        return options.encoder or AUTO
    return NamedEncoder(options.encoder or table.encoders[TEXT].name, prompt=options.prompt)


def _copied_pictures(read: LabelledSource, table: Table, splits: Column) -> list[str]:
    """A note on the pictures of the whole ``table`` that would flatter a held-out split."""
    if PICTURE not in read.columns.kinds.values():
        return []
    columns = read.columns.featuriser.transform(table).columns
    pictures = next(own for own in columns if own.kind == PICTURE)
    return copies_across_splits(table, pictures, splits)


def _quality(model: ConicClassifier) -> str:
    if model.accuracy_ is None or model.accuracy_interval_ is None:
        return (
            f"It agrees with {percent(model.agreement_)} of the given labels, on rows that it did "
            "not train on. This is not its accuracy, since some of those labels are wrong. To "
            "estimate that, check some labels with rsvm review, and fit again."
        )
    estimate = percent(model.accuracy_)
    sureness = interval(*model.accuracy_interval_)
    return f"Estimated accuracy against the true labels: {estimate}{sureness}."


def _by_class(model: ConicClassifier) -> Iterator[str]:
    """One overall figure can hide a class that is hardly ever found."""
    if model.precision_ is None or model.recall_ is None:
        precision, recall = model._agreements_
        yield "For each class, against the given labels:"
    else:
        precision, recall = model.precision_, model.recall_
        yield "For each class, as estimated against the true labels:"
    for label, precise, found in zip(model.classes_, precision, recall, strict=True):
        figures = f"precision {_percent(precise)}, recall {_percent(found)}"
        yield f"    {str(to_cell(label))!r}: {'never predicted' if np.isnan(precise) else figures}"


def _percent(share: float) -> str:
    return "unknown" if np.isnan(share) else percent(share)
