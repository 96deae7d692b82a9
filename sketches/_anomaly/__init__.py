"""Anomaly detection. Start at detector.py; docs/anomalies.md is the manual."""
