"""Measurements of matsketch. Each is run with `python -m`."""
