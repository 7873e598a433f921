"""What the commands say of a task: descriptions, hints and refusals."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ANALYZER, SELECTOR

import hushcount as hc
from hushcount.frequency.advice import better_target
from hushcount.frequency.variance import noise_variance
from hushcount.survey.spec.metrics_file import MetricsFile

HEAD = 'name = "app"\nclients = 2000\nepsilon = 4\n'


def aimed(target):
    text = f'{HEAD}[metrics.e]\ntype = "text"\ntarget = {target}'
    return hc.plan_survey(MetricsFile.from_toml(text)).questions[0], text


def test_a_better_target_gives_the_gain_that_it_names():
    (rare, _), (common, _) = aimed(0), aimed(0.5)
    advice = better_target(rare, [0.4, 0.6])
    assert advice.startswith("--target 0.5 ")
    before, after = (noise_variance(x.buckets, x.subset_size, x.p, 1, 0.5) for x in (rare, common))
    assert float(re.search(r"([\d.]+)-fold", advice)[1]) == pytest.approx(before / after, rel=0.2)
    for shares in [0.5], [], [float("nan")]:
        assert better_target(common, shares) is None


@pytest.mark.parametrize(("target", "hinted"), [(0, True), (0.5, False)])
def test_estimate_and_simulate_hint_at_a_target(cli, target, hinted):
    Path("m.toml").write_text(aimed(target)[1])
    Path("data.csv").write_text("e\n" + "a\nb\n" * 1000)
    Path("items.txt").write_text("a\nb\n")
    task = hc.survey_task("m.toml", analyzer=ANALYZER.public)
    batch = hc.shuffle(task, hc.report(task, "data.csv", workers=0))
    hc.aggregate(task, batch, key=ANALYZER, workers=0).save("sketch")
    for line in (
        "estimate sketch items.txt --metric e",
        "simulate survey data.csv --metrics m.toml --no-encryption",
    ):
        run = cli(line)
        assert (run.status, "for the metric e would cut" in run.err) == (0, hinted)


def test_a_budget_out_of_reach_names_a_crowd_that_meets_it(cli):
    budget = '[budget]\ncentral_epsilon = 0.001\nperiod = "365d"\n[metrics.x]\ntype = "boolean"'
    Path("m.toml").write_text(HEAD.replace("epsilon = 4", "") + budget)
    run = cli("plan --metrics m.toml --clients 200")
    run.refused("no local ε keeps", "366 windows", "give an epsilon")
    needed = re.search(r"it takes ([\d,]+) clients", run.err)[1].replace(",", "")
    plan = cli(f"plan --metrics m.toml --clients {needed} --json").json
    assert plan["period"]["central_epsilon"] <= 0.001


@pytest.mark.parametrize(("goal", "lowered"), [(2, None), (0.05, 4)])
@pytest.mark.parametrize("kind", ["--metrics m.toml", "--epsilon 4 --windows 365"])
def test_plan_gives_the_cover_and_says_if_it_lowered_epsilon(cli, kind, goal, lowered):
    budget = f'[budget]\ncentral_epsilon = {goal}\nperiod = "365d"\n[metrics.x]\ntype = "boolean"'
    Path("m.toml").write_text(HEAD + budget)
    single = f"--central-epsilon {goal} --min-batch 500 --buckets 64 --rows 16"
    line = f"plan --clients 2000 {kind} {'' if 'metrics' in kind else single}"
    run, plan = cli(line), cli(f"{line} --json").json
    assert run.err == "" and plan["min_batch"] > 2000 and plan["lowered_from"] == lowered
    assert 0.85 * goal < plan["period"]["central_epsilon"] <= goal
    assert f"about {plan['cover']:,.0f} random reports" in run.out
    assert ("lowered from 4" in run.out) == bool(lowered)


def test_a_task_written_over_the_last_version_keeps_its_epsilon_and_its_budget(cli):
    budget = '[budget]\ncentral_epsilon = 9\nperiod = "7d"\n[metrics.x]\ntype = "boolean"'
    Path("m.toml").write_text(HEAD + budget)
    ANALYZER.public.save("a.pub")
    line = "task survey --metrics m.toml --analyzer a.pub -o t.json"
    cli(f"{line} --epsilon 1.5")
    assert "kept the last version's local ε of 1.5" in cli(line).err
    assert hc.Task.load("t.json").epsilon == pytest.approx(1.5, abs=1e-4)
    cli(f"{line} --epsilon 2")
    before = Path("t.json").read_text()
    assert hc.Task.from_json(before).epsilon == pytest.approx(2, abs=1e-4)
    Path("m.toml").write_text(HEAD + budget.replace("= 9", "= 12"))
    cli(f"{line} --epsilon 2").refused("looser", "--force")
    assert Path("t.json").read_text() == before
    assert cli(f"{line} --force").status == 0


def test_cover_that_no_target_removes_silences_the_hint():
    rare, _ = aimed(0)
    assert better_target(rare, [0.5]) and not better_target(rare, [0.5], cover=50)


@pytest.mark.parametrize("least", [1, 5000])
def test_describe_says_what_cover_does(cli, least):
    Path("m.toml").write_text(f'{HEAD}min_batch = {least}\n[metrics.x]\ntype = "boolean"')
    plan = hc.plan_survey("m.toml")
    hc.survey_task(plan, analyzer=ANALYZER.public).save("t.json")
    said = cli("describe t.json --json").json
    assert said["cover"] == plan.cover == pytest.approx((least - 1) * 3 / (math.exp(4) + 2))
    assert said["spending"]["expected"]["clients"] == 2000
    hides = "hides among 5,000 clients whatever other clients do"
    assert (hides if least > 1 else "adds no cover") in said["caveats"][0]


def test_describe_a_frequency_task(cli):
    plan = hc.plan(epsilon=2, clients=1000, domain=["a", "b"])
    hc.frequency_task(plan, analyzer=ANALYZER.public).save("t.json")
    said = cli("describe t.json --json").json
    assert said["metrics"][0]["collects"].startswith('one of "a", "b"')
    assert "local ε of 2" in said["cost"]
    assert "no discovery" in said["caveats"][-1]


@pytest.mark.parametrize(("protocol", "oprf"), [(1, False), (2, False), (2, True)])
def test_describe_is_true_of_each_protocol(cli, protocol, oprf):
    keys = {"analyzer": ANALYZER.public, "selector": SELECTOR.public}
    hc.discovery_task(**keys, epsilon=1, protocol=protocol, oprf=oprf).save("t.json")
    for line in "describe t.json", "privacy t.json --clients 1000":
        said = " ".join(cli(line).out.split())
        assert ("does not hold against an analyzer" in said) == (protocol == 1)
        assert ("any number of guesses" in said) != oprf


def test_a_plan_is_printed_under_an_ascii_locale(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text(HEAD.replace("app", "café") + '[metrics."größe"]\ntype = "boolean"', "utf-8")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    line = [sys.executable, "-m", "hushcount", "plan", "--metrics", path]
    run = subprocess.run(line, env=os.environ | plain, capture_output=True, check=True)
    assert rb"caf\xe9" in run.stdout
    assert rb"gr\xf6\xdfe" in run.stdout


@pytest.mark.parametrize(("clients", "warned"), [(200, True), (2000, False)])
def test_plan_warns_of_a_discovery_that_needs_more_clients_than_there_are(cli, clients, warned):
    Path("m.toml").write_text(f'{HEAD}[metrics.e]\ntype = "text"\ndiscover = true')
    run = cli(f"plan --metrics m.toml --clients {clients}")
    assert (run.status, "raise `epsilon` under [discovery]" in run.err) == (0, warned)


EVENT = '[metrics.run]\ntype = "event"\nedges = [0, 10, 100]\nunit = "ms"\n'


def test_a_plan_gives_each_figure_its_unit_and_says_what_could_be_guessed(cli):
    Path("m.toml").write_text(HEAD + EVENT)
    said = " ".join(cli("plan --metrics m.toml").out.split())
    assert 'to guess from reports is whether the app records any "run" event.' in said
    assert "right 50% of the time, if the 2 possible answers are equally common" in said
    assert "change seen in a day" in said and re.search(r"run event 50%( [\d.]{4,} pts){4}", said)
    assert re.search(r"Sketch [1-9][\d.]* (bytes|kB) of counts", said) and "year 1,460" in said


def test_status_and_update_answer_first_and_give_no_epsilon_before_the_operators(cli):
    Path("m.toml").write_text(HEAD + EVENT)
    cli("init d --metrics m.toml")
    update = "update d --metrics m.toml --dry-run"
    runs = {"Shuffler": cli("status d"), "Nothing changes": cli(update)}
    runs["metric"] = cli(f"{update} --epsilon 3")
    for start, run in runs.items():
        first, operator, _ = run.out.partition("Against the operator")
        assert first.startswith(start) and operator and not re.search("ε|epsilon", first)


def test_the_help_leads_a_newcomer(cli):
    said = cli("--help").out
    first = said.partition("Start here:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^  (\w+)", first) == ["trial", "init", "serve", "check", "status"]
    assert "all three roles" in first and "..." not in said.partition("Options:")[2]
    for command in "select", "reveal", "spark select":
        assert "release" not in cli(f"{command} --help").out.lower()
