"""The metrics file, the planner and the budget."""

import json
import math
from collections import Counter

import pytest
from support import ANALYZER
from surveys import question

import hushcount as hc
from hushcount.device.protocol.metrics import Choice, Text
from hushcount.device.protocol.survey import SurveyTask
from hushcount.privacy.accountant import account
from hushcount.privacy.cover import MOST_COVER, cover_for
from hushcount.privacy.usage import Usage
from hushcount.survey.plan import forecast
from hushcount.survey.plan.planner import plan_survey, survey_task
from hushcount.survey.spec.metrics_file import MetricsFile

HEAD = 'name = "app"\nclients = 200_000\nepsilon = 4\n'
BUDGET = '[budget]\ncentral_epsilon = 2\nperiod = "365d"\n'
OS = '[metrics.os]\ntype = "choice"\nvalues = ["linux", "mac"]\n'


def planned(text, **overrides):
    return plan_survey(MetricsFile.from_toml(HEAD + text), **overrides)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('type = "bool"', "did you mean 'boolean'"),
        ('type = "text"\nwieght = 2', "did you mean 'weight'"),
        ('type = "text"\nmax = 2', "max is a key of a set"),
        ('type = "text"\nby = "oss"', "did you mean 'os'"),
        ('type = "number"\nedges = [2, 1]', "edges must ascend"),
        ('type = "number"\nrange = [0, 1]\nbins = 1e15', "limit is 16,384"),
        ('type = "set"\nvalues = [1, "1"]', "twice"),
        ('type = "choice"\nvalues = ["red"]\ndefault = "Red"', "did you mean 'red'"),
        ("type = “text”", "curly quotes"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(hc.TaskError, match=f"metric x.*{words}"):
        planned(f"{OS}[metrics.x]\n{keys}")


def test_small_metrics_are_joined_only_where_it_pays():
    text = OS + OS.replace(".os", ".other")
    assert [len(planned(text, epsilon=x).questions) for x in (0.5, 8)] == [2, 1]


def test_the_twelve_question_survey():
    sizes = 3, 3, 3, 3, 5, 6, 13, 33, 33
    metrics = [
        Choice(name=f"c{at}", values=tuple(map(str, range(m - 1))), default="0")
        for at, m in enumerate(sizes)
    ] + [Text(name=name) for name in "xyz"]
    questions = [question([at], m, 4) for at, m in enumerate(sizes)]
    questions += [question([at], 1024, 4, 4, 18) for at in (9, 10, 11)]
    task = SurveyTask(
        name="app",
        analyzer_key=ANALYZER.public,
        clients=10**6,
        metrics=tuple(metrics),
        questions=tuple(questions),
    )
    for windows, expected in (1, 0.0397), (30, 0.2352), (365, 0.871):
        spent = hc.privacy_spent(task, clients=10**6, windows=windows)
        assert spent.central.epsilon == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("every", [1, 7])
def test_any_mix_of_versions_keeps_the_budget(every):
    head = f"every = {every}\n{BUDGET}"
    wide = f'[metrics.n]\ntype = "set"\nvalues = {list(range(30))}\n'
    plans = planned(head + OS), planned(head + wide, epsilon=8), planned(head + OS, clients=5000)
    tasks = [survey_task(plan, analyzer=ANALYZER.public) for plan in plans]
    turns = math.ceil(366 / every)
    for mix in (turns, 0, 0), (0, turns, 0), (0, 0, turns), (20, 20, turns - 40):
        runs = [(task, n) for task, n in zip(tasks, mix, strict=True) if n]
        steps = sum((Usage.of(x).steps(x.min_batch, n * every) for x, n in runs), Counter())
        assert 1.6 < account(steps, 1e-8).guarantee.epsilon <= 2


@pytest.mark.parametrize("clients", [30, 200_000])
def test_a_budget_keeps_epsilon_and_raises_the_minimum_batch_just_enough(clients):
    plan = planned(BUDGET + OS, clients=clients)
    task = survey_task(plan, analyzer=ANALYZER.public)
    assert plan.epsilon == pytest.approx(4) and plan.lowered_from is None
    assert plan.min_batch > clients and plan.cover == cover_for(task).expected
    assert 1.8 < hc.privacy_spent(task, clients=1, windows=366).central.epsilon <= 2


@pytest.mark.parametrize(("head", "said"), [(HEAD, 4), (HEAD.replace("epsilon = 4", ""), None)])
def test_a_budget_that_needs_too_much_cover_lowers_epsilon(head, said):
    text = head + BUDGET.replace("= 2", "= 0.05") + "delta = 1e-12\n" + OS
    plan = plan_survey(MetricsFile.from_toml(text), clients=10**9)
    assert plan.epsilon < 2 and plan.lowered_from == said
    assert 0.98 * MOST_COVER < plan.cover < MOST_COVER
    assert 0.044 < plan.period.central_epsilon <= 0.05


def test_with_no_epsilon_half_of_the_clients_choose_it():
    file = MetricsFile.from_toml(HEAD.replace("epsilon = 4", "") + BUDGET + OS)
    plan = plan_survey(file)
    assert plan.min_batch == pytest.approx(100_000, rel=0.01) and 3 < plan.epsilon < 4
    assert plan_survey(file, epsilon=6).epsilon == pytest.approx(6)


@pytest.mark.parametrize("budget", ["", BUDGET])
def test_a_minimum_batch_that_needs_too_much_cover_is_refused_with_one_that_does_not(budget):
    with pytest.raises(hc.ParameterError, match="minimum batch of 90,000,000 takes") as refusal:
        planned(f"min_batch = 90_000_000\n{budget}{OS}")
    most = int(str(refusal.value).split()[-3].replace(",", ""))
    assert 0.999 * MOST_COVER < planned(f"min_batch = {most}\n{budget}{OS}").cover < MOST_COVER


def test_cover_changes_the_questions_only_where_that_pays():
    text = "".join(OS.replace(".os", f".m{at}") for at in range(6))
    plain, little, much = (planned(f"min_batch = {x}\n{text}") for x in (1, 1000, 4_000_000))
    assert little.questions == plain.questions
    assert len(much.questions) > len(plain.questions)
    kept, suited = (
        forecast.variances(much.file.metrics, x.questions, much.min_batch, much.batch, {})
        for x in (plain, much)
    )
    assert sum(suited.values()) < 0.8 * sum(kept.values())


def test_the_budget_covers_discovery():
    plan = planned(f'{BUDGET}[metrics.e]\ntype = "text"\ndiscover = true')
    assert 0.49e-8 < 2 * 14 * plan.discovery.delta <= 0.5e-8
    assert 1.7 < plan.period.central_epsilon <= 2
    with pytest.raises(hc.ParameterError, match="selector"):
        survey_task(plan, analyzer=ANALYZER.public)


def test_the_commands(cli, tmp_path):
    text = f'{HEAD}window = "7d"\n{OS}description = "\\u001b[2J"'
    (tmp_path / "m.toml").write_text(text, encoding="utf-16", newline="\r\n")
    assert json.loads(cli("plan --metrics m.toml --json").out)["window_offset"] == 4 * 86_400
    assert "--rows does not go" in cli("plan --metrics m.toml --rows 4").err
    cli("keygen a")
    cli("task survey --metrics m.toml --analyzer a.pub -o t.json")
    assert "os (\\x1b[2J)" in cli("describe t.json").out


def test_a_metric_that_joins_anothers_question_can_help_it_but_costs_the_rest():
    text = OS + '[metrics.run]\ntype = "event"\nvalues = ["a", "b"]\nedges = [0, 10, 100, 1000]\n'
    before, after = planned(text), planned(text + '[metrics.crashed]\ntype = "boolean"\n')
    assert any(x["asks"] == ["os", "crashed"] for x in after.to_dict()["questions"])
    assert after.metrics[0].std_error < before.metrics[0].std_error
    assert after.metrics[1].std_error > before.metrics[1].std_error
