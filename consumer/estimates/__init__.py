"""What the service answers: one kind of estimate per file in `kinds`."""
