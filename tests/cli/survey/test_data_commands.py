"""A survey from a table to a sketch, and `draft`, on the command line."""

from pathlib import Path

import pytest
from support import ANALYZER
from surveys import survey

from hushcount.survey.sketch import SurveySketch
from hushcount.survey.spec.metrics_file import MetricsFile


@pytest.fixture(autouse=True)
def files(cli):
    survey().save("task.json")
    ANALYZER.save("a.key")
    rows = "yes,mac,12,git;vim,en,boom,2\nperhaps,linux,3,[],,,1\n"
    Path("data.csv").write_text("dark,os,startup,plugins,langs,error,n\n" + rows)


def test_a_survey_goes_from_a_table_to_a_merged_sketch(cli):
    for name, more, count in ("a", "--weights n", 3), ("b", "--sample 20 --no-weights", 20):
        made = cli(f"report task.json data.csv {more} -o r --workers 0 --json")
        assert (made.json["reports"], made.json["unreadable"]) == (count, {"dark": 1})
        assert "line 3" in made.err
        assert "perhaps" not in made.err
        assert cli("shuffle task.json r -o batch --json").json["reports"] == count
        assert cli("export batch -o batch.parquet --json").json["reports"] == count
        assert cli(f"aggregate task.json batch --key a.key -o {name} --workers 0").status == 0
    assert cli("merge a b -o total").status == 0
    assert SurveySketch.load("total").reports == 23


def test_what_does_not_suit_a_survey_is_refused(cli):
    cli("report task.json data.csv --column os -o r").refused("drop --column")
    cli("report task.json data.csv --format lines -o r").refused("no columns")
    for line in "select task.json b -o r", "reveal task.json b", "spark select task.json b -o r":
        cli(f"{line} --key a.key").refused("survey", "discovery task")
    assert not Path("r").exists()


def test_audit_takes_a_survey(cli):
    result = cli("audit task.json --trials 2000 --confidence 0.9999999 --json").json
    assert 0 < result["lower_bound"] <= result["epsilon"]


def test_draft_warns_and_replaces_a_file_only_when_told(cli):
    drafted = cli("draft data.csv --weights n -o m.toml --json")
    assert "copied" in drafted.err
    assert list(drafted.json["metrics"]) == ["dark", "os", "startup", "plugins", "langs", "error"]
    cli("draft data.csv -o m.toml --name other").refused("--force")
    cli("draft data.csv -o data.csv --force").refused("also an input")
    assert MetricsFile.load("m.toml").name == "my-app"
    assert cli("draft data.csv -o m.toml --name other --force --no-weights").status == 0
    assert MetricsFile.load("m.toml").name == "other"
