"""Fit linear models to prepared rows, and choose among them by cross-validation."""
