"""The scikit-learn estimators. Import them from ``rsvm_torch``."""
