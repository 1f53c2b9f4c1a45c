"""The checked problem, and the proof of a solution."""
