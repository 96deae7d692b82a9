"""HTTP: probes and metrics on every process, and on the merger also the page and /api/.

`server` opens the port. A request then passes through `connections` (uvicorn, and the limits on
slow clients) and `app` (Starlette, and the access check) to a route in `monitoring` or `api`.
`api` explains how to add a route.
"""
