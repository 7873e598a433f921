"""The README's command-line tool works as it is written, with the survey that the README builds."""

import re
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import hushcount as hc

README = (Path(__file__).parents[2] / "README.md").read_text()


def test_it_reports_only_between_on_and_off(make_cluster, tmp_path, monkeypatch, capsys):
    metrics = "".join(re.findall(r"(?s)<<'END'\n(.*?)END\n", README))
    cluster = make_cluster(survey=metrics).start()
    (tmp_path / "notes").mkdir()
    cluster.survey.save(tmp_path / "notes/survey.json")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    opened = []

    def client(*given, **named):
        wired = partial(hc.Telemetry, transport=cluster, clock=lambda: cluster.now)
        opened.append(wired(*given, strict=True, background=False, **named))
        return opened[-1]

    monkeypatch.setitem(sys.modules, "hushcount_client", SimpleNamespace(Telemetry=client))
    code = re.search(r"(?s)```py\n(.*?)```", README)[1]
    exec(code, tool := {"__file__": tmp_path / "notes/cli.py"})

    def notes(*words):
        tool["main"](*words)
        opened.pop().close()
        cluster.advance(2)
        return capsys.readouterr().out

    notes("add", "milk")
    assert notes("telemetry").startswith("undecided") and cluster.counted() == 0
    notes("telemetry", "on")
    notes("search", "milk")
    assert re.search(r"(?m)^[^{]*\b20\d\d\b.*\.$", notes("telemetry"))  # A dated sentence.
    assert (counted := cluster.counted()) >= 1
    assert notes("telemetry", "off").startswith("off")
    notes("add", "tea")
    assert cluster.counted() == counted
