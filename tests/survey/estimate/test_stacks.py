"""Reading versions together, or only some groups, gives what the plain way gives."""

import numpy as np
import pytest
from surveys import sketch_of

import hushcount as hc
from hushcount.survey.estimate.estimation import groups_by_size, metric_results, versions_of
from hushcount.survey.estimate.results import rows_of
from hushcount.survey.shares import lookups
from hushcount.survey.shares.layouts import Layout
from hushcount.survey.shares.stacks import stacks_of

METRICS = """name = "app"
clients = 5000
epsilon = {epsilon}
every = 2
[metrics]
os = {{type = "choice", values = {systems}}}
dark = {{type = "boolean", by = "os"}}
crashed = {{type = "boolean", by = "os", reset = true}}
ms = {{type = "number", edges = {edges}, by = "os"}}
flags = {{type = "set", values = ["a", "b"], by = "os"}}
few = {{type = "set", values = ["a", "b", "c"], max = 2}}
run = {{type = "event", values = ["a", "b"], edges = {edges}, by = "os"}}
error = {{type = "text", by = "os"}}
"""
ITEMS = {"error": ["full", "lost"]}
SIZES = 3000, 2, 40, 1500, 800, 9, 2000


@pytest.fixture(scope="module")
def sketches(tmp_path_factory):
    """Versions that differ in their ε, questions, edges and groups. One has fakes."""
    path, key = tmp_path_factory.mktemp("stacks") / "metrics.toml", hc.PrivateKey.generate().public
    random, made = np.random.default_rng(0), []
    for at, size in enumerate(SIZES):
        systems, edges = ["x", "y", "z"][: 2 + (at > 2)], [0, 10, 50, 100][: 3 + (at > 4)]
        more = "".join(f'extra{x} = {{type = "boolean"}}\n' for x in range(at % 3))
        path.write_text(METRICS.format(epsilon=4 + at % 2, systems=systems, edges=edges) + more)
        task = hc.survey_task(path, analyzer=key)
        rows = [
            {
                "os": str(random.choice(["x", "y", "z"], p=[0.1, 0.7, 0.2])),
                "dark": bool(random.random() < at / 7),
                "crashed": bool(x % 5),
                "ms": random.exponential(20),
                "flags": ["a"],
                "few": ["a", "c"],
                "error": "full" if x % 3 else "lost",
            }
            for x in range(size)
        ]
        sketch = sketch_of(task, rows, at)
        sketch.note_windows((at, at), size)
        if at == 3:
            for number, question in enumerate(task.questions):
                sketch.table(number)[: question.subset_size] += 400 * (number % 2)
        made.append(sketch)
    return made


def assert_same(one, other):
    assert [x["notes"] for x in one] == [x["notes"] for x in other]
    for row, same in zip(*(rows_of({"metrics": x}) for x in (one, other)), strict=True):
        near = {k: pytest.approx(x, abs=1e-7) for k, x in same.items() if isinstance(x, float)}
        assert row == same | near


@pytest.mark.parametrize("method", ["joint", "shrunk"])
def test_versions_read_together_are_as_if_read_apart(sketches, method, monkeypatch):
    assert [len(x.versions) for x in stacks_of(versions_of(sketches), "ms")] == [2, 2, 3]
    together = hc.estimate_survey(*sketches, method=method, items=ITEMS).metrics
    notes = " ".join(note for metric in together for note in metric["notes"])
    assert "fakes" in notes
    assert "too few to be told" in notes
    monkeypatch.setattr(Layout, "form", lambda *_: object())
    assert_same(together, hc.estimate_survey(*sketches, method=method, items=ITEMS).metrics)


@pytest.mark.parametrize("name", ["dark", "crashed", "ms", "flags", "run", "error"])
@pytest.mark.parametrize("groups", [[], ["z"], ["x", "y", "other"]])
def test_some_groups_are_as_they_are_among_all(sketches, name, groups):
    versions = versions_of([x for x in sketches if x.reports > 100])
    items = {"full": "full"} if name == "error" else {}
    some, whole = (metric_results(name, versions, items, False, x) for x in (groups, None))
    whole["groups"] = [x for x in whole["groups"] if x["group"] in groups]
    assert len(some["groups"]) == len(groups)
    assert_same([some | {"notes": []}], [whole | {"notes": []}])


def test_the_largest_group_comes_first(sketches):
    assert groups_by_size("dark", versions_of(sketches[-1:]), 1)[0] == "y"


def test_collisions_that_are_left_in_hardly_change_an_estimate(sketches, monkeypatch):
    def values():
        return hc.estimate_survey(sketches[-1], items=ITEMS, metrics="error")["error"]["values"]

    assert not lookups.collides(versions_of(sketches[-1:]), "error")
    quick = values()
    monkeypatch.setattr(lookups, "WORTH_SOLVING", -1)
    for one, solved in zip(quick, values(), strict=True):
        assert one["std_error"] == pytest.approx(solved["std_error"], rel=0.06)
        assert one["share"] == pytest.approx(solved["share"], abs=solved["std_error"])
