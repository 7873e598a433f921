"""Reading the dashboard without a browser."""

import html
from datetime import UTC, datetime


def get(deployment, path="/", status=200, **query):
    token = deployment.secret("analyzer/read.token")
    answer = deployment.request("analyzer", "GET", path, token, params=query)
    assert answer.status_code == status, answer.text
    return html.unescape(answer.text)


def date(window):
    return f"{datetime.fromtimestamp(window * 86_400, UTC):%Y-%m-%d}"
