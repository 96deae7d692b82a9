"""HTTP: probes and metrics on every process, and on the merger the page and /api/."""
