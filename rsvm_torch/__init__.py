"""A support vector machine that outliers cannot drag around, with a proof for each solve."""

from rsvm_torch.classifier import ConicClassifier
from rsvm_torch.errors import InfeasibleError, ProblemTooLargeError, SolverError
from rsvm_torch.labels import LabelAdvice, judge_labels
from rsvm_torch.linear.estimators.cv import ConicSVCCV
from rsvm_torch.linear.estimators.svc import ConicSVC
from rsvm_torch.migrations.pickles import resolve_old_modules
from rsvm_torch.nn.few_shot import ConicFewShotHead
from rsvm_torch.nn.head import ConicSVMHead
from rsvm_torch.nn.layer import ConicSVMLayer
from rsvm_torch.nn.loss import ConicLoss
from rsvm_torch.solver import solve
from rsvm_torch.solver.solution import Solution

__version__ = "0.6.0"

__all__ = [
    "ConicClassifier",
    "ConicFewShotHead",
    "ConicLoss",
    "ConicSVC",
    "ConicSVCCV",
    "ConicSVMHead",
    "ConicSVMLayer",
    "InfeasibleError",
    "LabelAdvice",
    "ProblemTooLargeError",
    "Solution",
    "SolverError",
    "judge_labels",
    "solve",
]

# A pickle then names each class by its public name, and outlasts any move of its file.
for _name in __all__:
    globals()[_name].__module__ = __name__
resolve_old_modules()
