"""Sketches for linear algebra: products, regression, low rank, rank and norms.

This folder is private. Import its classes from `sketches`.
"""
