"""The three keys on what users are told, the notice, and the figure that commands show first."""

import itertools
import json
import math
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from support import ANALYZER, SELECTOR

import hushcount as hc
from hushcount.cli.survey.notice import App, notice

HEAD = 'name = "app"\nclients = 2000\nepsilon = 2\n'
METRICS = """
metrics.dark = {type = "boolean"}
metrics.os = {type = "choice", values = ["linux", "macos"], description = "The system"}
metrics.size = {type = "number", edges = [0, 10], unit = "MB", by = "os"}
metrics.tags = {type = "set", values = ["git", "vim"]}
metrics.run = {type = "event", values = ["fix"], edges = [0, 5]}
metrics.last_error = {type = "text", reset = true, discover = %s}
"""


def survey(text):
    keys = {"analyzer": ANALYZER.public, "selector": SELECTOR.public}
    return hc.survey_task(hc.MetricsFile.from_toml(text), **keys)


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ('anonymous = "yes"', "anonymous must be true or false"),
        ("independent = 1", "independent must be true or false"),
        ('consent = "optin"', 'consent must be "opt-in" .* or "opt-out" .*, not \'optin\''),
        ("consent = true", "consent must be .*, not true"),
        ("consent = []", "consent must be"),
        ("anonymus = true", "did you mean 'anonymous'"),
        ('[metrics.y]\ntype = "boolean"\nconsent = "opt-in"', "metric y: consent is for the whole"),
        ("[discovery]\nanonymous = true", "anonymous is for the whole survey; move it"),
        ("[budget]\nindependent = true", "independent is for the whole survey; move it"),
    ],
)
def test_a_bad_key_is_refused_with_its_fix(lines, said):
    with pytest.raises(hc.TaskError, match=said):
        hc.MetricsFile.from_toml(f'{HEAD}{lines}\n[metrics.x]\ntype = "boolean"')


def test_a_draft_is_anonymous_and_opt_in():
    with pytest.warns(hc.PrivacyWarning):
        task = survey(hc.draft([{"dark": True}, {"dark": False}]))
    assert (task.anonymous, task.consent, task.independent) == (True, "opt-in", False)


@pytest.mark.parametrize(
    ("anonymous", "opt_in", "independent", "discover"),
    list(itertools.product([False, True], repeat=4)),
)
def test_the_notice_says_what_is_so_and_nothing_else(anonymous, opt_in, independent, discover):
    keys = f"anonymous = {anonymous}\nindependent = {independent}\n".lower()
    keys += 'consent = "opt-in"\n' * opt_in
    text = notice(survey(HEAD + keys + METRICS % json.dumps(discover)), App())
    for phrase, wanted in {
        "no account, token or install id": anonymous,
        "**A token**": not anonymous,
        "as their token allows": not anonymous,
        "any install id, the dates": not anonymous,
        "each time if only yours": discover,
        "off until you agree": opt_in,
        "Do not agree": opt_in,
        "on unless you turn it off": not opt_in,
        "makers state that other organisations": independent,
        "central ε": independent,
        "One operator may run all": not independent,
        "exact text": discover,
        "exact text of **last_error**, up to 128 bytes": discover,
        "can also read the exact text": discover,
    }.items():
        assert (phrase in text) == wanted, phrase
    for phrase in (
        *(f"- **{name}**" for name in ("dark", "os", "size", "tags", "run", "last_error")),
        *('"linux", "macos"', "The system", "in MB", "together with os", '"git", "vim"', '"fix"'),
        *("IP address", "relay", "app's version", "check-in", "A blind guess", "local ε of 2"),
        *("not encrypted", "`CI`", "`DO_NOT_TRACK=1`", "Global Privacy Control"),
    ):
        assert phrase in text
    for jargon in "edges", "survey", "spent", "lately", "sent()", "100%", "1.4.2", "e-0":
        assert jargon not in text
    assert text.split("\n## ")[1].startswith("How to say no")
    assert all(line.count("(") <= 1 for line in text.splitlines())
    assert sum("browser" in line for line in text.splitlines() if line[:1] != "#") == 1


def test_the_notice_says_how_often_an_answer_is_false():
    task = survey(f'{HEAD}metrics.dark.type = "boolean"')
    (question,) = task.questions
    false = (question.buckets - 1) / (math.exp(2) + question.buckets - 1)
    assert f"An answer is false {false:.0%} of the time." in notice(task, App())


def test_text_from_the_metrics_file_stays_text():
    hostile = "<b>*a* _b_ [c](http://d.example) ![e](f) `g` ~~h~~ &amp; \\ | www.i.example #"
    quoted, broken = json.dumps(hostile), json.dumps("x\n\n# y\n- z\x1b[2J\u202e")
    task = survey(
        f"name = {quoted}\nclients = 2000\nepsilon = 2\n"
        f"[metrics.{quoted}]\ntype = 'choice'\nvalues = [{quoted}, {broken}]\n"
        f"description = {broken}\n"
        f"[metrics.'*t*']\ntype = 'text'\ndiscover = true\nby = {quoted}\n"
        "[metrics.n]\ntype = 'number'\nedges = [0, 1]\nunit = '<i>'"
    )
    plain = survey(
        f"{HEAD}metrics.a.type = 'boolean'\nmetrics.b = {{type = 'text', discover = true}}\n"
        "metrics.c.type = 'boolean'"
    )

    def parsed(text):
        blocks = MarkdownIt().enable(["strikethrough", "table"]).parse(text)
        return [x for block in blocks for x in (block, *(block.children or ()))]

    def app(words):
        return App(operator=words, contact=words, opt_out=words, show_sent=words)

    text, usual = notice(task, app(hostile)), notice(plain, app("x"))
    shapes = ([x.type for x in parsed(y) if x.type != "text"] for y in (text, usual))
    assert next(shapes) == next(shapes)
    assert "".join(x.content for x in parsed(text) if x.type == "text").count(hostile) >= 5
    assert not any(x in text for x in ("\x1b", "\u202e", "http://", "www.i"))


def test_describe_writes_the_notice_of_a_survey_alone(cli):
    (task := survey(HEAD + METRICS % "false")).save("t.json")
    assert cli("describe t.json --notice").out == notice(task, App())
    assert "in the app: Settings" in cli("describe t.json --notice --opt-out Settings").out
    own = cli(
        "describe t.json --notice --operator Ann --contact Bo --show-sent Log --no-browser"
    ).out
    assert all(x in own for x in ("Who runs it: Ann", "Contact: Bo", "To see the list: Log"))
    assert "browser" not in own and "Global Privacy" not in own
    cli("describe t.json --no-browser").refused("--no-browser goes with --notice")
    cli("describe t.json --notice --json").refused("one of")
    cli("describe t.json --opt-out Settings").refused("--notice")
    hc.discovery_task(analyzer=ANALYZER.public, selector=SELECTOR.public, epsilon=1).save("f.json")
    cli("describe f.json --notice").refused("for a survey")


@pytest.mark.parametrize(
    ("keys", "figure"), [("", "local ε = 2 "), ("independent = true\n", "central ε = ")]
)
def test_what_holds_against_the_operator_is_every_commands_first_privacy_figure(cli, keys, figure):
    Path("m.toml").write_text(HEAD + keys + 'metrics.e = {type = "text", discover = true}')
    made = cli("init d --metrics m.toml --json")
    assert ("has seen every key" in made.err) == bool(keys)
    operator = made.json["operator"]
    for line in (
        "plan --metrics m.toml",
        "update d --metrics m.toml",
        "describe d/app/survey.json",
        "privacy d/app/survey.json --clients 2000",
        "status d",
        "init e --metrics m.toml",
    ):
        start = f"{operator['sentence']} Against the operator {figure}"
        said = " ".join(cli(line).out.split())
        before, found, _ = said.partition(start)
        assert found and not {"ε", "δ", "%"} & set(before), line
        assert bool(before) == line.startswith(("init", "update", "status")), line
        assert ("Answers 0 counted" in said) == (line == "status d")
        assert cli(f"{line.replace('init e', 'init f')} --json").json["operator"] == operator


@pytest.mark.parametrize("anonymous", [False, True])
def test_the_selectors_guesses_rest_on_tokens_only_where_there_are_some(cli, anonymous):
    survey(f"{HEAD}anonymous = {json.dumps(anonymous)}{METRICS % 'true'}").save("t.json")
    for line in "describe t.json", "privacy t.json --clients 1000":
        said = " ".join(cli(line).out.split())
        assert ("signed-in client" in said, "need no token" in said) == (not anonymous, anonymous)
