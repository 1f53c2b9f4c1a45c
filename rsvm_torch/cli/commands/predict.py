"""The steps of ``rsvm predict``."""

from collections import Counter
from pathlib import Path

from tqdm.auto import tqdm

from rsvm_torch.classifier import ConicClassifier
from rsvm_torch.classifier.estimator import predict_table
from rsvm_torch.classifier.tables import Table, TableError
from rsvm_torch.classifier.tables.cells import to_cell
from rsvm_torch.cli.commands import messages
from rsvm_torch.cli.commands.options import Options
from rsvm_torch.cli.review.io.added import PREDICTED, PREDICTED_PROBABILITY, probability_cell
from rsvm_torch.cli.review.io.output import PredictionOutput
from rsvm_torch.cli.review.io.source import read_unlabelled
from rsvm_torch.support.listing import counted, listed
from rsvm_torch.support.progress import DELAY, shows_bars


def run(options: Options) -> None:
    """Write the input with each row's predicted class, and the probability of that."""
    assert options.model is not None
    model = ConicClassifier.load(options.model, options.device).set_params(progress=False)
    source = read_unlabelled(options.request, _column_names(model, options.model))
    table = source.table
    output = PredictionOutput(source, options.out, options.encoding)
    classes = list(map(to_cell, model.classes_))
    placeholders = {
        PREDICTED: [classes[k % len(classes)] for k in range(len(table))],
        PREDICTED_PROBABILITY: [probability_cell(0.5)] * len(table),
    }
    output.rehearse(output.edit(table, placeholders))
    messages.warn([*source.region.notes, *output.notes])

    columns = _predictions(model, table, classes, options.threshold)
    output.write(output.edit(table, columns))
    counts = Counter(filter(None, columns[PREDICTED]))
    by_class = listed([f"{count:,} as {str(name)!r}" for name, count in counts.most_common()])
    print(f"Predicted {counts.total():,} rows of {table.name}{by_class and ': '}{by_class}.")
    if n_unsure := sum(map(bool, columns[PREDICTED_PROBABILITY])) - counts.total():
        print(f"Left {counted(n_unsure, 'label')} empty, below --threshold {options.threshold:g}.")
    print(f"Wrote {output.path}.")


def _column_names(model: ConicClassifier, folder: Path) -> list[str]:
    reader = model._reader_
    if reader is None:
        raise TableError(
            f"{folder} was fitted on a matrix, whose columns have no names. Predict with it in "
            "Python, or fit it on a DataFrame."
        )
    return [column.name for column in reader.featuriser.used]


def _predictions(
    model: ConicClassifier, table: Table, classes: list[str], threshold: float
) -> dict[str, list[str]]:
    """A row whose picture cannot be read gets none. One below the threshold gets no label."""
    labels: list[str] = []
    probabilities: list[str] = []
    notes: list[str] = []
    unreadable: list[str] = []
    with tqdm(None, "Predicting", len(table), delay=DELAY, disable=not shows_bars()) as bar:
        for piece in predict_table(model, table, is_named=True):
            for k, row in enumerate(piece.probabilities):
                is_read = k not in piece.unreadable
                labels.append(classes[row.argmax()] if is_read and row.max() >= threshold else "")
                probabilities.append(probability_cell(row.max()) if is_read else "")
            notes += piece.notes
            unreadable += piece.unreadable.values()
            bar.update(len(piece.probabilities))
    messages.warn(dict.fromkeys(notes))
    if unreadable:
        messages.warn([f"These pictures get no prediction. {listed(unreadable, '; ')}."])
    return {PREDICTED: labels, PREDICTED_PROBABILITY: probabilities}
