"""The model for hundreds of classes, where a search among SVMs is out of reach.

The certified solve holds sixteen arrays of rows times classes, and each of its steps makes dozens
of products with them. With a thousand classes and 10,000 rows, those arrays alone take 1.3 GB.
"""

from rsvm_torch.estimators.cv import ConicSVCCV
from rsvm_torch.linear.blend import Blend
from rsvm_torch.linear.scope import WITHOUT_SVMS, Scope

MOST_SVM_CLASSES = 200


class ManyClassCV(ConicSVCCV):
    """One logistic model that allows for random labels. It judges labels as ``ConicSVCCV`` does.

    It solves nothing, and so has none of the attributes that describe a solution.
    """

    def _scope(self) -> Scope:
        return WITHOUT_SVMS

    def _report_on_search(self, blend: Blend) -> None:
        self.best_score_ = blend.trials.validation_score[blend.choice]


def default_search(n_classes: int, progress: bool = False) -> ConicSVCCV:
    """The estimator with its defaults that suits so many classes."""
    return (ConicSVCCV if n_classes <= MOST_SVM_CLASSES else ManyClassCV)(progress=progress)
