"""Reading files: speed, memory, refusals and fuzzing."""
