"""A tool with no token, run on three days against the real services on a fake clock."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import jwt

METRICS = """
name = "tool"
clients = 12
epsilon = 12
min_batch = 1
metrics.os = { type = "choice", values = ["linux", "macos"] }
"""


def check_three_days(make_cluster, run):
    """`run` starts the tool, given the survey's path, the URL, a state's path and the time."""
    cluster, senders = make_cluster(survey=METRICS), []
    (cluster.folder / "shuffler/installs.secret").write_text("5e" * 32)
    cluster.configure("shuffler", open_enrolment=True, enrolment_secret_file="installs.secret")
    cluster.start()

    class Bridge(BaseHTTPRequestHandler):
        def do_POST(self):
            token = self.headers.get("Authorization", "").removeprefix("Bearer ")
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            answer = cluster.request("shuffler", self.command, self.path, token, content=body)
            if answer.status_code == 202:
                senders.append(jwt.decode(token, options={"verify_signature": False})["sub"])
            self.send_response_only(answer.status_code)
            for header in answer.headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer.content)

        def do_GET(self):
            self.do_POST()

    with HTTPServer(("127.0.0.1", 0), Bridge) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            for days in 1, 45, 1:  # The token has expired by the third.
                run(cluster.folder / "app/survey.json", url, cluster.folder / "state", cluster.now)
                cluster.advance(days)
        finally:
            server.shutdown()
    events = cluster["shuffler"].events
    assert (events["enrolled"], events["enrolment_renewed"]) == (1, 1)
    assert (len(senders), len(set(senders))) == (3, 1)
    assert cluster.read("/v1/metrics", **{"from": "2023-01-01"})["reports"] == 3
