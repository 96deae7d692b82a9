"""What the anomaly detector finds in public traffic: python -m benchmarks.anomaly"""
