"""``ConicClassifier``: one model from raw rows and doubtful labels.

``inputs`` makes a table of what users pass, and ``reader`` reads its columns and embeds them.
``learning`` fits the model on all of that, after ``fine_tuning`` has trained the encoders if it is
asked to. ``accuracy`` estimates how good the result is, and ``storage`` is its folder.
"""

from rsvm_torch.classifier.estimator import ConicClassifier, fit_labels
from rsvm_torch.classifier.reader import EmbeddedTable

__all__ = ["ConicClassifier", "EmbeddedTable", "fit_labels"]
