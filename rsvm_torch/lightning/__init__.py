"""Train any backbone under a ``ConicSVMHead`` with Lightning, and cross-validate it."""

from rsvm_torch.lightning.cross_validation import CrossValidation, cross_validate
from rsvm_torch.lightning.module import ConicSVMModule

__all__ = ["ConicSVMModule", "CrossValidation", "cross_validate"]
