"""Checks of speed. Each compares figures from one run: `python -m benchmarks.NAME`."""
