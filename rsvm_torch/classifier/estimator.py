"""The classifier of raw rows."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags, check_random_state, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from rsvm_torch.classifier import storage
from rsvm_torch.classifier.accuracy import estimate_quality, precision_and_recall
from rsvm_torch.classifier.columns import PICTURE, TEXT, TableFeatures
from rsvm_torch.classifier.columns.embedding import AUTO, NamedEncoder, encoders_for
from rsvm_torch.classifier.ensemble import Ensemble
from rsvm_torch.classifier.grouping import fold_groups
from rsvm_torch.classifier.inputs import (
    as_table,
    fit_to_frame,
    fit_to_items,
    is_frame,
    named_by_position,
    with_fitted_name,
)
from rsvm_torch.classifier.learning import Learner, Settings
from rsvm_torch.classifier.nonlinear import is_tabular
from rsvm_torch.classifier.placement import place
from rsvm_torch.classifier.prediction import Predicted, in_pieces, name_of, probabilities
from rsvm_torch.classifier.reader import EmbeddedTable, TableReader
from rsvm_torch.classifier.spellings import class_spellings, respelled, usual_spellings
from rsvm_torch.classifier.tables import Table
from rsvm_torch.errors import CodeWarning
from rsvm_torch.labels import GivenLabels, Judge, advise
from rsvm_torch.linear.estimators.inputs import ACCEPTED, warn_of_codes, with_nan
from rsvm_torch.linear.estimators.storage import fitted_attributes
from rsvm_torch.linear.preprocessing.duplicates import row_hashes
from rsvm_torch.linear.preprocessing.training_set import ClassWeight
from rsvm_torch.solver.rows.sparse import canonical
from rsvm_torch.support.absent import as_objects, is_absent
from rsvm_torch.support.arrays import Matrix
from rsvm_torch.support.checks import (
    Seed,
    require_choice,
    require_count,
    require_one_order,
    require_positive,
)
from rsvm_torch.support.devices import DeviceLike, on_host, require_device
from rsvm_torch.support.listing import listed
from rsvm_torch.support.progress import shows_bars

if TYPE_CHECKING:
    from rsvm_torch.classifier.fine_tuning import FineTuning
    from rsvm_torch.pretrained import Encoder

FEW_ROWS = 20  # so few may well have a class each


class ConicClassifier(ClassifierMixin, BaseEstimator):
    """One model from texts, pictures or tables whose labels may be wrong.

    It decides what each column holds, embeds texts and pictures if it has an encoder, and fits a
    ``ConicSVCCV`` to all of that. Every training row is judged by models that did not train on it.

    Args:
        encoder: ``None`` reads texts as word counts alone, takes no pictures, and downloads
            nothing. ``"auto"`` adds E5 for English, a multilingual MiniLM for other texts, and
            DINOv2 for pictures. A Hugging Face name or folder, or an ``Encoder``, takes the place
            of the one of its kind.
        fine_tune: train the encoder too. An ``Encoder`` that was passed is copied, not changed.
        epochs: of that training.
        learning_rate: Adam's, which falls linearly to zero. The default is 2e-4, or 5e-5 if most
            of the encoder trains.
        trainable_layers: how many of the encoder's last blocks train. ``None`` is all of it.
        batch_size: of that training.
        class_weight: ``"balanced"``, or a dict from class to weight.
        progress: show progress bars, on a terminal or in a notebook.
        random_state: seeds the folds, the training and ``rows_to_check``.
        device: where the encoders run, such as ``"cpu"`` or ``"cuda:1"``. ``None`` takes a GPU if
            there is one. The linear model is always on the CPU.
        kinds: by name, what a column of a ``DataFrame`` holds, where inference would be wrong:
            ``"number"``, ``"flag"``, ``"date"``, ``"time"``, ``"category"``, ``"text"``,
            ``"vector"`` or ``"picture"``. ``"day-first"`` and ``"month-first"`` are dates in that
            order, and ``"ignore"`` leaves the column out.
        kernel: with ``"auto"``, a kernel SVM and a random forest take part as far as validation
            supports them. They are not tried on texts alone, with an encoder, or on over 1,000
            features. ``"linear"`` forbids them.

    Attributes:
        classes_: the classes of ``y`` and of the verified labels.
        columns_: for each column of a table or a list, how it is read or why it was left out.
            ``None`` for a matrix.
        blend_: the share of each of ``"linear"``, ``"kernel"`` and ``"forest"`` that it uses.
        accuracy_: the estimated share of new rows, like those of ``X``, whose *true* label it
            predicts. ``None`` without verified labels.
        accuracy_interval_: ``(2,)`` a 90% interval for that share, or ``None``.
        precision_: ``(n_classes,)`` the estimated share of each class's predictions that is right,
            or ``None``. It is NaN for a class that is never predicted.
        recall_: ``(n_classes,)`` the estimated share of each true class that it finds, or ``None``.
        agreement_: the share of the given labels that it predicts out of fold. This is not its
            accuracy, since some of those labels are wrong.
        label_probabilities_: ``(n, n_classes)`` the probability of each true label, given the
            training row, its label and the verified rows.
        suggested_labels_: ``(n,)`` the likeliest of those classes.
        suspect_scores_: ``(n,)`` from 0 to 1, high for a likely wrong label or an outlier. It is
            NaN for a row with no label.
        noise_rate_: the share of the labels that is wrong. Without verified rows it counts only
            mistakes that look random.
        noise_rate_interval_: ``(2,)`` a 90% interval for that share; 0 to 1 until rows are checked.
        trust_: ``(n,)`` in [0, 1], the factor that the outlier filter put on each row's weight.
    """

    def __init__(
        self,
        encoder: "str | PathLike[str] | Encoder | NamedEncoder | None" = None,
        fine_tune: bool = False,
        *,
        epochs: int = 4,
        learning_rate: float | None = None,
        trainable_layers: int | None = 2,
        batch_size: int = 32,
        class_weight: ClassWeight = None,
        progress: bool = True,
        random_state: Seed = 0,
        device: DeviceLike = None,
        kinds: Mapping[str, str] | None = None,
        kernel: str = "auto",
    ) -> None:
        self.encoder = encoder
        self.fine_tune = fine_tune
        self.epochs = epochs
        self.learning_rate = learning_rate
        self.trainable_layers = trainable_layers
        self.batch_size = batch_size
        self.class_weight = class_weight
        self.progress = progress
        self.random_state = random_state
        self.device = device
        self.kinds = kinds
        self.kernel = kernel

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        verified_labels: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit from the start. If that fails or is interrupted, the model stays as it was.

        Args:
            X: a list of texts; a list of pictures, as paths, PIL images or arrays; a
                ``DataFrame``, whose columns may hold those, numbers, dates and categories; or a
                matrix, dense or sparse.
            y: ``(n,)`` the labels as they came, with ``None`` or NaN for a row that has none.
            verified_labels: ``(n,)`` the right label where somebody has checked the row, also if
                that confirmed it, and ``None`` or NaN elsewhere.
            groups: ``(n,)`` such as each row's customer. Rows of one group stay in one fold, so
                the estimates are for new groups.
        """
        require_one_order(X=X, y=y, verified_labels=verified_labels, groups=groups)
        usual = usual_spellings(y)
        labels = GivenLabels.read(respelled(y, usual), respelled(verified_labels, usual))
        fit_labels(self, X, labels, on_host(groups), str(getattr(y, "name", None) or ""))
        return self

    @property
    def columns_(self) -> dict[str, str] | None:
        check_is_fitted(self)
        if self._reader_ is None:
            return None
        return {own.name: own.kind for own in self._reader_.featuriser.columns}

    @property
    def blend_(self) -> dict[str, float]:
        check_is_fitted(self)
        return {name: own.share for name, own in self._model_.members.items()} or {"linear": 1.0}

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each row."""
        indices = [piece.argmax(1) for piece in self._checked_pieces(X)]
        return self.classes_[np.concatenate(indices)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """``(n, n_classes)`` probabilities of the true label. Verified rows calibrate them."""
        return np.concatenate(list(self._checked_pieces(X)))

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of the labelled rows whose label in ``y`` is predicted."""
        require_one_order(X=X, y=y, sample_weight=sample_weight)
        predicted = self.predict(X)
        labels = column_or_1d(as_objects(respelled(y, class_spellings(self.classes_))))
        _require_one_label_each(len(predicted), len(labels))
        rows = [row for row, label in enumerate(labels) if not is_absent(label)]
        if not rows:
            raise ValueError("y has no labels to score against.")
        weights = None if sample_weight is None else np.asarray(on_host(sample_weight))[rows]
        return accuracy_score(labels[rows].tolist(), predicted[rows], sample_weight=weights)

    def rows_to_check(self, n: int) -> np.ndarray:
        """The indices of ``n`` training rows to verify next, or of all that are left.

        Every other one has an uncertain label, and the rest are random. Pass what you find to
        ``fit``.
        """
        require_count("n", n, least=0)
        check_is_fitted(self)
        return self._check_order_[:n].copy()

    def threshold_for(self, accuracy: float) -> tuple[float, float]:
        """The least probability at which predictions reach this ``accuracy``, as estimated.

        Returns that probability, and the share of new rows that will have at least as much. Where
        none reaches it, they are 1 and 0. It needs verified labels.
        """
        check_is_fitted(self)
        require_positive("accuracy", accuracy, below=1)
        if self._thresholds_ is None:
            raise ValueError(
                "The accuracy of this model is unknown. Check the rows of rows_to_check, and fit "
                "again with verified_labels."
            )
        for threshold, reached, share in self._thresholds_.tolist():
            if reached >= accuracy:
                return threshold, share
        return 1.0, 0.0

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole model, its encoders included, as a folder that holds no code.

        An earlier model there is replaced in one step, so a save that fails or is killed leaves it
        whole. A folder that holds other files is refused.
        """
        check_is_fitted(self)
        storage.save(self, path)

    @classmethod
    def load(cls, path: str | PathLike[str], device: DeviceLike = None) -> Self:
        """Read a folder that ``save`` wrote. It needs no network, and runs no code from it.

        The folder holds no device. The encoders go to this one at the first prediction.
        """
        require_device(device)
        model = storage.load(cls, path)
        model.device = device
        return model

    def __getstate__(self) -> dict[str, Any]:
        return storage.stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A fitted model gives up a device that this computer lacks."""
        super().__setstate__(storage.live_state(state))
        try:
            require_device(self.device if "_reader_" in state else None)
        except ValueError:
            self.device = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _shows_bars(self) -> bool:
        return self.progress and shows_bars()

    def _check_settings(self) -> None:
        require_choice("fine_tune", self.fine_tune, (True, False))
        require_choice("kernel", self.kernel, (AUTO, "linear"))
        require_count("epochs", self.epochs)
        require_count("batch_size", self.batch_size)
        if self.trainable_layers is not None:
            require_count("trainable_layers", self.trainable_layers)
        if self.learning_rate is not None:
            require_positive("learning_rate", self.learning_rate)
        require_device(self.device)
        if not isinstance(self.kinds, Mapping | None):
            raise TypeError(
                f"kinds must be a dict such as {{'zip': 'category'}}; got {self.kinds!r}."
            )
        if self.fine_tune and self.encoder is None:
            raise ValueError("fine_tune=True needs an encoder. Pass encoder='auto', or a name.")

    def _fit(self, X: Any, labels: GivenLabels, name: str, groups: ArrayLike | None) -> None:
        """``name`` is that of the labels' column, if they came as one."""
        table = self._read_and_embed(X, labels, name)
        rows = self._matrix(X, table, labels)
        groups = fold_groups(table, groups, labels.known, len(labels.given))
        tuning = self._fine_tuning(table, labels, groups) if self.fine_tune else None
        contents = table.features.hashes() if table else row_hashes(canonical(rows))
        learner = Learner(rows, contents, labels, groups, self._learning_settings(table))
        learner.judge_labels(for_fine_tuning=self.fine_tune)
        if tuning:
            table = tuning.run(learner.judge)
            rows = table.matrix()
            learner.replace_rows(rows)
        learned = learner.fit()
        self._keep(learned.model, table)
        self._report_on_labels(labels, learner.judge, learned.trust, rows, table)
        self._estimate(labels, learner.judge, learned.scores)

    def _read_and_embed(self, X: Any, labels: GivenLabels, name: str) -> EmbeddedTable | None:
        """``None`` for a matrix."""
        if isinstance(X, EmbeddedTable):
            self._record_columns([own.name for own in X.featuriser.used])
            return X
        if self.kinds and not is_frame(X):
            raise ValueError("kinds names columns, so X must be a DataFrame.")
        table = as_table(X)
        if table is None:
            return None
        _require_one_label_each(len(table), len(labels.given))
        if is_frame(X):
            featuriser = fit_to_frame(table, labels, name, self.kinds or {})
            self._record_columns([own.name for own in table.columns if not own.is_field])
        else:
            featuriser = fit_to_items(table.take(labels.known.tolist()))
        features = featuriser.transform(table)
        reader = TableReader(featuriser, self._encoders(features), ())
        place(reader.encoders.values(), self.device)
        embedded = reader.embed(table, features, self._shows_bars)
        _refuse_or_warn(embedded.unreadable, features.notes)
        return embedded

    def _matrix(self, X: Any, table: EmbeddedTable | None, labels: GivenLabels) -> Matrix:
        if table is not None:
            return table.matrix()
        rows = validate_data(self, with_nan(X), **ACCEPTED)
        _require_one_label_each(rows.shape[0], len(labels.given))
        return rows

    def _record_columns(self, names: list[str]) -> None:
        self.feature_names_in_ = np.array(names, dtype=object)
        self.n_features_in_ = len(names)

    def _encoders(self, features: TableFeatures) -> Mapping[str, "Encoder"]:
        kinds = {own.kind for own in features.columns} & {TEXT, PICTURE}
        encoder = self.encoder
        if encoder is None and PICTURE in kinds:
            raise ValueError("X holds pictures, which need an encoder. Pass encoder='auto'.")
        if encoder is None or not kinds:
            return {}
        if isinstance(encoder, str | PathLike):
            return encoders_for(features, None if encoder == AUTO else fspath(encoder))
        if isinstance(encoder, NamedEncoder):
            return encoders_for(features, encoder.load())
        if not hasattr(encoder, "modality"):
            raise TypeError(
                "encoder must be None, 'auto', a Hugging Face name or folder, or an Encoder; got "
                f"a {type(encoder).__name__}."
            )
        return encoders_for(features, clone(encoder, safe=False))

    def _fine_tuning(
        self, table: EmbeddedTable | None, labels: GivenLabels, groups: np.ndarray | None
    ) -> "FineTuning":
        if table is None or not table.embeddings:
            raise ValueError("There is nothing to fine-tune on: X holds no texts and no pictures.")
        from rsvm_torch.classifier.fine_tuning import FineTuning
        from rsvm_torch.classifier.training import Schedule

        seed = check_random_state(self.random_state).randint(2**31)
        options = self.epochs, self.learning_rate, self.batch_size
        schedule = Schedule(*options, seed, self._shows_bars)
        return FineTuning(table, labels, self.trainable_layers, schedule, groups)

    def _learning_settings(self, table: EmbeddedTable | None) -> Settings:
        may_be_nonlinear = self.kernel == AUTO and (table is None or is_tabular(table))
        return Settings(self.class_weight, may_be_nonlinear, self.random_state, self._shows_bars)

    def _keep(self, model: Ensemble, table: EmbeddedTable | None) -> None:
        self._model_ = model
        self._reader_ = table and table.reader
        warn_of_codes(partial(name_of, table), model.linear.missing.codes, advice="")

    def _report_on_labels(
        self,
        labels: GivenLabels,
        judge: Judge,
        trust: np.ndarray,
        rows: Matrix,
        table: EmbeddedTable | None,
    ) -> None:
        """A row with no label of either kind is judged by the model alone."""
        self.classes_ = labels.classes
        unknown = np.delete(np.arange(len(labels.given)), labels.known)
        of_unknown = np.empty((0, len(labels.classes)))
        if len(unknown):
            of_unknown = probabilities(self._model_, rows[unknown], table)
        advice = advise(labels, judge, of_unknown)
        self.label_probabilities_ = advice.label_probabilities
        self.suggested_labels_ = advice.suggested_labels
        self.suspect_scores_ = advice.suspect_scores
        self.noise_rate_ = advice.noise_rate
        self.noise_rate_interval_ = advice.noise_rate_interval
        self._check_order_ = advice.rows_to_check(len(labels.given))
        self._given_ = labels.given
        self.trust_ = np.ones(len(labels.given))
        self.trust_[labels.known] = trust

    def _estimate(self, labels: GivenLabels, judge: Judge, held_out: np.ndarray) -> None:
        """From the known rows' out-of-fold scores."""
        probabilities = self._model_.calibration.probabilities(held_out)
        predicted = probabilities.argmax(1)
        self.agreement_ = float(np.mean(predicted == labels.y))
        totals = np.bincount(labels.y, minlength=len(labels.classes))
        self._agreements_ = precision_and_recall(predicted, predicted == labels.y, totals)
        quality = estimate_quality(labels, judge, probabilities)
        self.accuracy_ = quality and quality.accuracy.estimate
        self.accuracy_interval_ = quality and quality.accuracy.interval
        self.precision_ = quality and quality.precision
        self.recall_ = quality and quality.recall
        self._thresholds_ = quality and quality.thresholds

    def _checked_pieces(self, X: Any) -> Iterator[np.ndarray]:
        check_is_fitted(self)
        if isinstance(X, EmbeddedTable):  # that of the fit, which has warned of its values
            with warnings.catch_warnings(action="ignore", category=CodeWarning):
                found = probabilities(self._model_, X.matrix(), X)
            yield found
            return
        if self._reader_ is None:
            rows = validate_data(self, with_nan(X), reset=False, **ACCEPTED)
            yield probabilities(self._model_, rows, None)
            return
        table = as_table(X)
        if table is None:
            if not hasattr(self, "feature_names_in_"):
                raise ValueError("X holds numbers, but the model reads texts or pictures.")
            table = named_by_position(X, list(self.feature_names_in_))
        for piece in predict_table(self, table, is_frame(X)):
            _refuse_or_warn(piece.unreadable, piece.notes)
            yield piece.probabilities


def fit_labels(
    model: ConicClassifier, X: Any, labels: GivenLabels, groups: ArrayLike | None, name: str = ""
) -> None:
    """Fit to ``labels`` that are already read. A fit that fails leaves the ``model`` as it was."""
    model._check_settings()
    _require_shared_classes(labels)
    draft = object.__new__(type(model))  # copy.copy would bring the encoders to the CPU
    draft.__dict__ = dict(vars(model))
    for attribute in fitted_attributes(vars(model)):
        delattr(draft, attribute)
    draft._fit(X, labels, name, groups)
    model.__dict__ = draft.__dict__


def predict_table(model: ConicClassifier, table: Table, is_named: bool) -> Iterator[Predicted]:
    """Its predictions, with what could not be read. Unless ``is_named``, it is a list's."""
    reader = model._reader_
    assert reader is not None
    by_name = is_named and hasattr(model, "feature_names_in_")
    table = with_fitted_name(table, reader.featuriser, by_name)
    place(reader.encoders.values(), model.device)
    return in_pieces(model._model_, reader, table, model._shows_bars)


def _require_one_label_each(n_rows: int, n_labels: int) -> None:
    if n_rows != n_labels:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} rows, and {n_labels} labels."
        )


def _require_shared_classes(labels: GivenLabels) -> None:
    """Labels that nearly all differ are IDs or amounts, and a fit would take gigabytes."""
    n_rows = len(labels.known)
    n_classes = len(labels.classes)
    if n_rows > FEW_ROWS and n_classes > n_rows / 2:
        raise ValueError(
            f"y has {n_classes:,} classes in {n_rows:,} labelled rows, and a class needs two rows "
            "on average. Is it the right column?"
        )


def _refuse_or_warn(unreadable: Mapping[int, str], notes: list[str]) -> None:
    if unreadable:
        raise ValueError(
            f"Some pictures cannot be read. {listed(list(unreadable.values()), '; ')}."
        )
    for note in notes:
        warnings.warn(note, stacklevel=4)
