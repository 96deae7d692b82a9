"""What workers and the merger store, and how it is found again. See docs/formats.md."""
