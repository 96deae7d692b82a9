"""`matsketch demo`: the real pipeline, on an embedded broker and made-up traffic."""
