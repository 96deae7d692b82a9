"""Compiled converters from a column of cells to numbers, times and keys.

Each kernel writes a fault code for every row to `codes`. Most also return all those codes combined
with OR, so the caller knows at once whether any row failed or was marked RARE.
"""
