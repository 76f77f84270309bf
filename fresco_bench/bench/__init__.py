"""Benchmarking: simulate a pair, run a method, score, track, sweep and report."""
