"""The steps of ``rsvm fit``. Everything that can be refused is, before the fit."""

from rsvm_torch.classifier import ConicClassifier
from rsvm_torch.classifier.estimator import AUTO
from rsvm_torch.classifier.storage import require_replaceable
from rsvm_torch.columns import PICTURE, TEXT
from rsvm_torch.commands import messages
from rsvm_torch.commands.labelled import LabelledSource, gather_checks
from rsvm_torch.commands.options import Options
from rsvm_torch.review.files.source import read_source
from rsvm_torch.review.fitting import fit_noting
from rsvm_torch.review.result import interval, percent
from rsvm_torch.support.devices import require_device
from rsvm_torch.tables import TableError


def run(options: Options) -> None:
    """Fit a ``ConicClassifier`` to a table or a folder, save it, and say how good it is."""
    assert options.out is not None
    require_device(options.device)
    require_replaceable(options.out)
    source = read_source(options.request)
    taken = gather_checks(source, options)
    read = LabelledSource.read(options, source, taken)
    messages.describe(read)
    if options.fine_tune and not {TEXT, PICTURE} & set(read.columns.kinds.values()):
        raise TableError("No column holds text or pictures, so there is nothing to fine-tune.")
    read, embedded, notes = read.embedded()
    messages.warn([*source.region.notes, *taken.notes, *notes])

    encoder = (options.encoder or AUTO) if embedded.encoders else None
    model = ConicClassifier(encoder, options.fine_tune, device=options.device)
    print("Fine-tuning, which can take minutes." if options.fine_tune else "Fitting.", flush=True)
    messages.warn(fit_noting(model, embedded, read.labels, read.labels.values()).notes)
    model.save(options.out)

    print(_quality(model))
    print(f"Wrote the model {options.out}. Classify new rows with it by rsvm predict.")


def _quality(model: ConicClassifier) -> str:
    if model.accuracy_ is None or model.accuracy_interval_ is None:
        return (
            f"It agrees with {percent(model.agreement_)} of the given labels, on rows that it did "
            "not train on. This is not its accuracy, since some of those labels are wrong. To "
            "estimate that, check some labels with rsvm review, and fit again."
        )
    estimate, sureness = percent(model.accuracy_), interval(*model.accuracy_interval_)
    return f"Estimated accuracy against the true labels: {estimate}{sureness}."
