"""A survey's estimates are unbiased, and their intervals honest."""

import itertools
import json
import math
from collections import Counter, defaultdict

import numpy as np
import pytest
from surveys import METRICS, question, survey

import hushcount as hc
from hushcount.bulk.randomness import RandomStream
from hushcount.device.protocol.metrics import Boolean, Choice, Number
from hushcount.lab.survey_truth import SurveyTruth
from hushcount.survey.cohorts import cohort_errors
from hushcount.survey.data import load_clients
from hushcount.survey.estimation import estimate_survey
from hushcount.survey.marginals import answer_noise
from hushcount.survey.randomizer import randomize_clients
from hushcount.survey.results import each_entry, rows_of
from hushcount.survey.sketch import SurveySketch

ITEMS = {"error": ["disk", "net"]}


def people(count):
    random = np.random.default_rng(1)

    def pick(*values):
        return values[random.integers(len(values))]

    rows = [
        {
            "dark": pick(True, False, None),
            "os": pick("linux", "linux", "mac", "bsd", None),
            "startup": pick(None, *random.uniform(-3, 45, 5)),
            "plugins": pick(["git"], ["git", "vim"], ["sync", "x"], [], None),
            "langs": pick(["en"], ["en", "fr", "de"], None),
            "error": pick("disk", "disk", "net", None),
        }
        for _ in range(count)
    ]
    return load_clients(METRICS, rows)


def sketch_of(task, clients, seed=0):
    if isinstance(clients, list):
        clients = load_clients(task.metrics, clients)
    sketch = SurveySketch(task)
    for block in randomize_clients(task, [clients], RandomStream(seed.to_bytes(32))):
        sketch._add_plaintexts(block)
    return sketch


@pytest.mark.parametrize(("epsilon", "every"), [(3, 1), (6, 3)])
def test_estimates_are_unbiased_and_intervals_cover(epsilon, every):
    everyone, runs = people(9000), 200
    truth, random = SurveyTruth(everyone), np.random.default_rng(2)
    covered, errors = defaultdict(list), defaultdict(list)
    for run in range(runs):
        task = survey(epsilon=epsilon, every=every, hashed=(64, 4, 2), hash_seed=run.to_bytes(32))
        cohort = everyone.take(random.permutation(everyone.count)[: everyone.count // every])
        document = estimate_survey(sketch_of(task, cohort, run), items=ITEMS).to_dict()
        truth.fill(document)
        for at, row in enumerate(rows_of(document)):
            kind = row["kind"] if row["kind"] in ("mean", "quantile") else "share"
            covered[kind, row["type"], bool(row["group"])].append(
                row["low"] <= row["true"] <= row["high"]
            )
            if kind != "quantile" and row["estimate"] is not None:
                errors[at].append(row["estimate"] - row["true"])
    for key, hits in covered.items():
        assert 0.93 <= np.mean(hits) <= (1 if key[0] == "quantile" else 0.975), key
    for each in errors.values():
        assert abs(np.mean(each)) < 4.5 * np.std(each) / math.sqrt(runs)


@pytest.mark.parametrize(("m", "s"), [(2, 1), (5, 1), (6, 2), (7, 4)])
def test_the_covariance_is_that_of_every_possible_answer(m, s):
    one, worth = question([0], m, 1, subset_size=s), np.arange(1.0, m + 1) ** 2
    sets = list(itertools.combinations(range(m), s))
    inside, outside = one.p / math.comb(m - 1, s - 1), (1 - one.p) / math.comb(m - 1, s)
    sums = [(worth[list(x)].sum() - one.q * worth.sum()) / (one.p - one.q) for x in sets]
    exact = np.cov(sums, aweights=[inside if 1 in x else outside for x in sets], ddof=0)
    assert answer_noise(one).variance(worth.sum(), worth @ worth, 4, 16) == pytest.approx(exact)


@pytest.mark.parametrize("method", ["joint", "shrunk"])
@pytest.mark.parametrize("count", [0, 1, 7])
def test_few_answers_give_wide_intervals_and_valid_json(method, count):
    sketch = sketch_of(survey(), people(7).take(np.arange(count)))
    found = estimate_survey(sketch, method=method, items=ITEMS)
    json.dumps(found.to_dict(), allow_nan=False)
    assert all(x["high"] - x["low"] > 0.4 for x in found["os"]["values"])
    assert all(group["maybe_empty"] for group in found["startup"]["groups"])
    assert (found["startup"]["mean"]["low"], found["startup"]["mean"]["high"]) == (0, 40)


def test_shrunk_shares_are_possible():
    found = estimate_survey(sketch_of(survey(), people(900)), method="shrunk", items=ITEMS)
    for results in found["os"], found["startup"], *found["startup"]["groups"]:
        whole = [*results["values"], results["other"], results["unset"]]
        assert sum(x["share"] for x in whole) == pytest.approx(1)
    for name in found:
        for x in (x for _, x in each_entry(found[name]) if "share" in x):
            assert 0 <= x["low"] <= x["share"] <= x["high"] <= 1


def test_versions_are_weighed_by_their_reports():
    old = survey((Choice(name="os", values=("a",)), Boolean(name="x")), epsilon=9, weights=[1, 9])
    new = survey(
        (Choice(name="os", values=("a", "b")), Number(name="x", edges=("0", "1"))), epsilon=9
    )
    found = estimate_survey(
        sketch_of(old, [{"os": "a"}] * 3000), sketch_of(new, [{"os": "b"}] * 1000)
    )
    a, b = found["os"]["values"]
    assert (a["share"], b["share"]) == pytest.approx((0.75, 1), abs=0.02)
    assert (a["reports"], b["reports"], found["os"]["other"]["reports"]) == (4000, 1000, 1000)
    assert [x["value"] for x in found["os"]["apart"]] == ["other or b"]
    assert (found["x"]["type"], found["x"]["reports"]) == ("number", 1000)


def test_bins_with_different_edges_are_shown_apart():
    tasks = [survey((Number(name="x", edges=("0", x, "9")),), epsilon=9) for x in "35"]
    found = estimate_survey(*(sketch_of(task, [{"x": 4}] * 2000) for task in tasks))["x"]
    shares = {x["value"]: round(x["share"], 1) for x in found["values"]}
    assert shares == {"[0, 5)": 1, "[5, 9]": 0, "[0, 3)": 0, "[3, 9]": 1}
    assert found["mean"]["estimate"] == pytest.approx(4, abs=0.2)


def test_pooling_a_cohort_with_itself_does_not_shrink_its_error():
    def error(*windows):
        sketch = SurveySketch(survey(every=4))
        sketch.reports, sketch._spans = 100 * len(windows), Counter({(x, x): 100 for x in windows})
        return cohort_errors([sketch])[0]

    assert error(0, 4, 8) == pytest.approx(error(0)) == pytest.approx(1 / 100 - 1 / 400)
    assert error(0, 1, 2, 3) == pytest.approx(error(0) / 4)


def test_mistakes_are_refused():
    sketch = SurveySketch(survey())
    sketch.batch_ids = frozenset(["ab" * 32])
    for call, words in [
        (lambda: estimate_survey(sketch, sketch), "twice"),
        (lambda: estimate_survey(sketch, SurveySketch(survey(name="b"))), "different surveys"),
        (lambda: estimate_survey(sketch, method="plain"), "joint or shrunk"),
        (lambda: estimate_survey(sketch, items={"os": ["a"]}), "only a text metric"),
        (lambda: hc.estimate(sketch), "estimate_survey"),
        (lambda: hc.estimate_total([sketch], ["a"]), "estimate_survey"),
    ]:
        with pytest.raises(hc.HushcountError, match=words):
            call()


def test_the_command(cli, tmp_path):
    sketch_of(survey(), people(900)).save("new")
    sketch_of(survey(epsilon=4), people(100)).save("old")
    (tmp_path / "items.txt").write_text("disk\n=1+1\n")
    assert cli("estimate new --with old --json").json["reports"] == 1000
    assert [x["name"] for x in cli("estimate new --metric os --json").json["metrics"]] == ["os"]
    assert "\nstartup, where dark is true" in cli("estimate new --method shrunk").out
    assert '"\'=1+1"' in cli("estimate new items.txt --metric error --csv").out
    cli("estimate new --metric startpu").refused("did you mean startup?")
    cli("estimate new items.txt").refused("--metric")
