"""Numerics that plugins share."""
