"""Sketches of keys: heavy hitters, distinct counts, totals, resemblance and samples.

This folder is private. Import its classes from `sketches`.
"""
