"""Weighted statistics of rows and of scores, which the rooms above share."""
