"""Judging a result: with a reference, without one, and its stated uncertainty."""
