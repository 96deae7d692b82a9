"""Converters from a column of cells to numbers, times and keys."""
