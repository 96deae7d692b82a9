"""A receiver on loopback, which keeps the requests that it gets."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.processes import HOST


class Receiver:
    """Answers with `status`. `bodies` has what it took, and `requests` all paths and headers."""

    def __init__(self):
        self.status = 200
        self.bodies = []
        self.requests = []
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = receiver.status
                receiver.requests.append((self.path, self.headers))
                if status == 200:
                    receiver.bodies.append(body)
                self.send_response(status, f"about {self.path}")
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def do_GET(self):
                receiver.requests.append((self.path, self.headers))
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((HOST, 0), Handler)
        self.url = f"http://{HOST}:{self._server.server_port}"

    def incidents(self):
        """The id and state of each notification that came as a webhook."""
        return [(i["id"], i["state"]) for body in self.bodies for i in body["incidents"]]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
