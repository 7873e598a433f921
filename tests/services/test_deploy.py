"""The files in deploy/, under the programs that they are for."""

import json
import os
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import proxies
import pytest
from deployments import problem, public_headers, single_tasks, wait_until
from ports import spare_ports
from programs import require
from proxies import run

from hushcount.services import ROLES
from hushcount.services.http.server import KEEP_ALIVE_SECONDS

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
CLIENT = "127.0.0.77"
REPORTS = 340
CONFIGS = {"nginx.conf": 3, "one-host/nginx.conf": 2}
"""Each with the number of roles behind it."""
UNITS = "hushcount@.service", "one-host/hushcount.service"


def localised(upstream, front, config):
    """The config with other addresses. Each role has a port in place of a name."""
    text = (DEPLOY / config).read_text()
    for offset in range(3):
        text = text.replace(f"127.0.0.1:870{offset};", f"127.0.0.1:{upstream + offset};")
    return proxies.listening(text, front)


@contextmanager
def nginx(folder, upstream, config="nginx.conf"):
    """Yields each role's URL, and a client that has an address of its own."""
    front = spare_ports()
    with (
        proxies.nginx(folder, localised(upstream, front, config)),
        proxies.client(folder, CLIENT) as client,
    ):
        yield {x: f"https://127.0.0.1:{front + i}" for i, x in enumerate(ROLES)}, client


@single_tasks
def test_the_three_roles_behind_nginx(make_live, tmp_path, cli):
    shape = {"buckets": 2**20, "rows": 1, "subset_size": 13_000, "max_report_bytes": 32_816}
    live = make_live(min_batch=REPORTS, epsilon=1, **shape)
    assert live.task.report_bytes * REPORTS > 10 * 2**20
    folder = tmp_path / "nginx"
    with nginx(folder, live.port) as (urls, client):
        links = {"analyzer_url": urls["analyzer"], "ca_file": str(folder / "fullchain.pem")}
        live.configure("selector", **links)
        live.configure("shuffler", **links, selector_url=urls["selector"])
        live.configure("shuffler", origins=["https://app.example"], trusted_proxies=["127.0.0.1"])
        live.configure("shuffler", open_enrolment=True)
        assert client.get(urls["shuffler"] + "/healthz").status_code == 502
        live.start().http.close()
        live.url, live.http = urls.get, client

        live.send({"x": REPORTS})
        wait_until(lambda: live.read("/v1/discovered")["items"])
        wait_until(lambda: live.read("/v1/status")["counted"] == REPORTS)

        assert live.request("shuffler", "POST", "/v1/enrol").json()["token"]
        checked = cli("check", live.folder)
        assert checked.status == 0, checked.out

        for role in ROLES:
            for path in "/metrics", "/%6detrics", "/metrics%0A":
                assert live.request(role, "GET", path).status_code == 404
        assert live.request("analyzer", "GET", "/metrics.csv").status_code == 401
        form = {"token": live.secret("analyzer/read.token")}
        assert "Secure" in live.request("analyzer", "POST", "/", data=form).headers["set-cookie"]
        asks = {"Origin": "https://app.example", "Access-Control-Request-Method": "POST"}
        assert live.request("shuffler", "OPTIONS", "/v1/tasks", headers=asks).is_success

        assert problem(live.post(live.task, "late", b"short")) == "wrong-length"
        assert live.post(live.task, "late", bytes(200_000)).status_code == 413
        assert client.get(urls["shuffler"].replace("https", "http")).status_code == 400
    logs = [*folder.glob("*.log"), *live.folder.glob("*.log")]
    assert folder / "error.log" in logs
    assert not [log for log in logs if re.search(f"{CLIENT}|client: ", log.read_text())]


@pytest.mark.parametrize("config", CONFIGS)
def test_nginx_tells_the_shuffler_an_address_only_with_no_token(tmp_path, config):
    forged = dict.fromkeys(["X-Forwarded-For", "X-Real-IP", "Forwarded", "Cookie"], "192.0.2.1")
    public = public_headers("1.10", "release=1.10, new=0, month=0, week=0")
    with (
        socket.create_server(("127.0.0.1", 0)) as shuffler,
        nginx(tmp_path / "nginx", shuffler.getsockname()[1], config) as (urls, client),
        ThreadPoolExecutor(1) as pool,
    ):
        shuffler.settimeout(60)
        for method, path, token, told in [
            ("POST", "/v1/enrol", {}, [CLIENT]),
            ("POST", "/v1/tasks/x/reports", {}, [CLIENT]),
            ("POST", "/v1/tasks/x/oprf/y", {}, [CLIENT]),
            ("GET", "/v1/tasks/x/oprf", {}, []),
            ("POST", "/v1/enrol", {"Authorization": "Bearer x"}, []),
            ("POST", "/v1/tasks/x/reports", {"Authorization": "Bearer x"}, []),
        ]:
            headers = forged | public | token
            asking = pool.submit(client.request, method, urls["shuffler"] + path, headers=headers)
            with shuffler.accept()[0] as connection:
                head = connection.recv(9999).decode()
                connection.sendall(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
            assert asking.result().status_code == 204
            assert re.findall(r"\d+\.\d+\.\d+\.\d+", head) == told
            assert (f"X-Forwarded-For: {CLIENT}\r\n" in head) == bool(told)
            assert all(f"{name}: {value}\r\n" in head for name, value in public.items())


@pytest.mark.parametrize("config", CONFIGS)
def test_nginx_drops_an_idle_connection_before_a_role_does(config):
    upstreams = re.findall(r"upstream \w+ {(.*?)}", (DEPLOY / config).read_text(), re.DOTALL)
    idle = [int(re.search(r"keepalive_timeout (\d+)s", block)[1]) for block in upstreams]
    assert len(idle) == CONFIGS[config] and max(idle) < KEEP_ALIVE_SECONDS


@pytest.mark.parametrize("name", UNITS)
def test_the_units_are_valid_and_hardened(tmp_path, name):
    analyze, unit = require("systemd-analyze"), tmp_path / Path(name).name.replace("@", "@shuffler")
    text = (DEPLOY / name).read_text()
    unit.write_text(text.replace("/opt/hushcount/bin", str(Path(sys.executable).parent)))
    # A setting that it does not know is only a warning.
    assert "hushcount" not in run(analyze, "verify", unit, DEPLOY / "hushcount.target")
    run(analyze, "security", "--offline=true", "--threshold=20", unit)


def test_the_alerts_name_real_metrics_and_say_what_they_mean(make_cluster, postgres):
    cluster = make_cluster(database=postgres.url()).start()
    rules = (DEPLOY / "alerts.yml").read_text()
    run(require("promtool"), "check", "rules", DEPLOY / "alerts.yml")
    served = "".join(cluster.request(role, "GET", "/metrics").text for role in ROLES)
    for metric, label, values in re.findall(r'hushcount_(\w+)(?:{(\w+)=~"(.*?)"})?', rules):
        for value in values.split("|"):
            series = f'{metric}{{{label}="{value}"}}' if label else metric
            assert f"\nhushcount_{series} " in served
    alerts = rules.split("- alert: ")[1:]
    assert alerts
    assert all("summary: " in alert and "description: " in alert for alert in alerts)


def test_the_first_failure_and_a_jump_raise_alerts(tmp_path):
    series = {"busy": "0x20 1x10", "invalid-token": "0x20 50x10", "unknown-task": "0x20 2x10"}
    firing = 'count by (problem) (ALERTS{alertstate="firing"})'
    expected = [{"labels": f'{{problem="{x}"}}', "value": 1} for x in ("busy", "invalid-token")]
    test = {
        "interval": "1m",
        "input_series": [
            {"series": f'hushcount_refusals_total{{problem="{name}"}}', "values": values}
            for name, values in series.items()
        ],
        "promql_expr_test": [{"expr": firing, "eval_time": "25m", "exp_samples": expected}],
    }
    path = tmp_path / "test.yml"
    path.write_text(json.dumps({"rule_files": [str(DEPLOY / "alerts.yml")], "tests": [test]}))
    assert "SUCCESS" in run(require("promtool"), "test", "rules", path)


def test_nginx_passes_a_frozen_replica_before_a_client_leaves(tmp_path, monkeypatch):
    with (
        socket.create_server(("127.0.0.1", 0)) as frozen,
        socket.create_server(("127.0.0.1", 0)) as live,
        ThreadPoolExecutor(1) as pool,
    ):
        first, second = (f"server 127.0.0.1:{x.getsockname()[1]};" for x in (frozen, live))
        text = (DEPLOY / "nginx.conf").read_text()
        shuffler = text.partition("proxy_pass http://shuffler;")[2].partition("}")[0]
        waits = dict(re.findall(r"proxy_(connect|send|read)_timeout (\d+)s", shuffler))
        assert int(waits["connect"]) + max(int(waits["send"]), int(waits["read"])) < 10
        text = text.replace("server 127.0.0.1:8700;", first + second)
        (tmp_path / "nginx.conf").write_text(re.sub(r"(read_timeout) \d+s", r"\1 1s", text))
        monkeypatch.setitem(globals(), "DEPLOY", tmp_path)
        with nginx(tmp_path / "nginx", spare_ports()) as (urls, client):
            asking = pool.submit(client.post, urls["shuffler"] + "/v1/tasks/x/reports", content="r")
            for replica in frozen, live:
                replica.settimeout(60)
            with frozen.accept()[0], live.accept()[0] as connection:
                assert connection.recv(9999).startswith(b"POST /v1/tasks/x/reports")
                connection.sendall(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
                assert asking.result().status_code == 204


def test_the_unit_hides_homes_without_forbidding_libpq_to_look():
    assert re.findall(r"ProtectHome=(.*)", (DEPLOY / "hushcount@.service").read_text()) == ["tmpfs"]


def test_one_hosts_files_protect_as_much_as_the_three_operators():
    def settings(name):
        lines = (line.strip() for line in (DEPLOY / name).read_text().splitlines())
        return [line for line in lines if line and not line.startswith("#")]

    apart, together = map(settings, CONFIGS)
    shared = apart.index("upstream shuffler {")
    assert together[:shared] == apart[:shared] and "access_log off;" in apart[:shared]
    apart, together = map(settings, UNITS)
    assert {x for x in apart if "hushcount" not in x and "Timeout" not in x} <= set(together)


def test_the_guides_tool_reports_two_releases_through_one_name(tmp_path, monkeypatch, cli):
    """The laptop's commands and the tool are the page's own, on other ports."""
    require("nginx"), require("openssl")
    first, front = spare_ports(), spare_ports()
    url, page = f"https://localhost:{front}", (ROOT / "docs/one-host.md").read_text()
    page = page.replace("https://telemetry.example.org", url).replace("8443", str(front))
    page = page.replace("8700", str(first)).replace("init trial", f"init trial --port {first}")
    blocks = dict(reversed(re.findall(r"(?s)```(toml|py)\n(.*?)```", page)))  # The first of each.
    (tmp_path / "metrics.toml").write_text(blocks["toml"])
    (tmp_path / "deploy").symlink_to(DEPLOY)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))

    def answers():
        with suppress(httpx.TransportError):
            return client.get(f"{url}/healthz").status_code == 200

    with ExitStack() as stack:
        log = stack.enter_context(open(tmp_path / "servers.log", "w"))
        for line in re.findall(r"(?m)^\$ (.*)", page):
            if line.endswith("&"):
                server = subprocess.Popen(line[:-1].split(), stdout=log, stderr=log)
                stack.callback(server.wait, 60)
                stack.callback(server.terminate)
            elif line.startswith("sleep"):
                wait_until((tmp_path / "nginx/nginx.pid").exists)
                client = stack.enter_context(proxies.client(tmp_path / "nginx", CLIENT))
                wait_until(answers)
                assert "0 errors and 0 warnings" in run("sh", "-c", line.partition(";")[2])
            else:
                run("sh", "-c", line)

        token = (tmp_path / "trial/analyzer/read.token").read_text().strip()
        signed_in = client.post(url, data={"token": token})
        assert "Secure" in signed_in.headers["set-cookie"]
        wait_until(lambda: cli("status trial --json").json["counted"] == 800)
        assert all(x in client.get(f"{url}/releases").text for x in ("1.0.0", "1.1.0"))
        assert client.get(f"{url}/metrics.csv").status_code == 200
        users = client.get(f"{url}/v1/users", headers={"Authorization": f"Bearer {token}"})
        assert users.status_code == 200

        tool = blocks["py"].replace("hushcount_client", "hushcount")
        tool = tool.replace("release=", 'ca_file="nginx/fullchain.pem", release=')
        (tmp_path / "trial/app/notes.py").write_text(tool)
        assert run(sys.executable, "trial/app/notes.py", "add", "milk") == ""
        printed = run(sys.executable, "trial/app/notes.py", "telemetry", "on").splitlines()
        assert printed[0].strip() == "on" and len(printed) > 1
        wait_until(lambda: cli("status trial --json").json["counted"] > 800)

        for path in "/metrics", "/%6detrics", "/metrics%0A":
            assert client.get(url + path).status_code == 404
        link = (tmp_path / "trial/shuffler/to-analyzer.token").read_text().strip()
        for method, path in [
            ("PUT", f"/v1/batches/{'0' * 64}"),
            ("PUT", f"/v1/releases/{'0' * 64}"),
            ("POST", "/v1/sync"),
            ("POST", "/v1/check-ins"),
        ]:
            refused = client.request(
                method, url + path, headers={"Authorization": f"Bearer {link}"}
            )
            assert refused.status_code == 403 and "nginx" in refused.text
        assert client.post(f"{url}/v1/tasks/x/reports", content=bytes(200_000)).status_code == 413
    logs = [tmp_path / "servers.log", tmp_path / "nginx/error.log"]
    assert not [log for log in logs if re.search(f"{CLIENT}|client: ", log.read_text())]
