"""One process of the service: its worker, its merger, or both."""
