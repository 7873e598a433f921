"""A tool with no token, run on three days against the real services on a fake clock."""

import jwt
from bridge import bridged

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

    def note(request, answer):
        if answer.status_code == 202:
            token = request.headers["Authorization"].removeprefix("Bearer ")
            senders.append(jwt.decode(token, options={"verify_signature": False})["sub"])

    with bridged(cluster, note) as url:
        for days in 1, 45, 1:  # The token has expired by the third.
            run(cluster.folder / "app/survey.json", url, cluster.folder / "state", cluster.now)
            cluster.advance(days)
    events = cluster["shuffler"].events
    assert (events["enrolled"], events["enrolment_renewed"]) == (1, 1)
    assert (len(senders), len(set(senders))) == (3, 1)
    assert cluster.read("/v1/metrics", **{"from": "2023-01-01"})["reports"] == 3
