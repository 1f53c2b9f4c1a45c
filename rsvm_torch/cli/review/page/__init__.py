"""The report: one HTML file, with what a review found and a page for checking labels."""

from rsvm_torch.cli.review.page.report import render

__all__ = ["render"]
