"""A cluster's shuffler on a real socket, so that another process can report on its fake clock."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


@contextmanager
def bridged(cluster, watch=lambda request, answer: None):
    """Gives the URL. `PUT /SECONDS` there sets the clock, and lets the servers do their work."""

    class Bridge(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            given = {"headers": dict(self.headers), "content": body}
            answer = cluster.request("shuffler", self.command, self.path, **given)
            watch(self, answer)
            self._reply(answer.status_code, answer.headers, answer.content)

        def do_GET(self):
            self.do_POST()

        def do_PUT(self):
            cluster.now = float(self.path[1:])
            cluster.work()
            self._reply(204, {}, b"")

        def _reply(self, status, headers, content):
            self.send_response_only(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)

    with HTTPServer(("127.0.0.1", 0), Bridge) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
