"""Anomaly detection. Start reading at _detector.py; docs/anomalies.md is the manual.

This folder is private. Import its classes from `sketches`.
"""
