"""The paper's two other SVMs. Like ``solve``, they add no intercept and scale nothing."""

from rsvm_torch.baselines.hinge import hinge_svm
from rsvm_torch.baselines.result import BaselineSolution
from rsvm_torch.baselines.zero_one import big_m_bound, zero_one_objective, zero_one_svm

__all__ = ["BaselineSolution", "big_m_bound", "hinge_svm", "zero_one_objective", "zero_one_svm"]
