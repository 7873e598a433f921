import itertools
from dataclasses import replace

import numpy as np
import pytest
from surveys import sketch_of, survey

import hushcount as hc
from hushcount.device.protocol.metrics import Boolean, Choice, Number
from hushcount.survey.answers.rows import load_clients
from hushcount.survey.changes import add_changes, differences, has_mark

FLAGS = [f"flag{at}" for at in range(20)]


def test_pages_seldom_have_a_false_mark_and_intervals_cover(tmp_path):
    tables = "".join(f'[metrics.{name}]\ntype = "boolean"\n' for name in FLAGS)
    (path := tmp_path / "metrics.toml").write_text(
        f'name = "x"\nclients = 999\nepsilon = 6\n{tables}'
    )
    task = hc.survey_task(path, analyzer=hc.PrivateKey.generate().public)
    chances = np.geomspace(0.002, 0.5, len(FLAGS))
    held = np.random.default_rng(1).random((1500, len(FLAGS))) < chances
    clients = load_clients(task.metrics, [dict(zip(FLAGS, x, strict=True)) for x in held.tolist()])
    marked, outside = 0, []
    for seed in range(60):
        now, before = (
            hc.estimate_survey(sketch_of(task, clients, 2 * seed + at)).metrics for at in (0, 1)
        )
        assert add_changes(now, now, before, [task]) == 60
        marked += any(map(has_mark, now))
        changes = [metric["values"][1]["change"] for metric in now]
        outside += [not change["low"] <= 0 <= change["high"] for change in changes]
    assert marked <= 6
    assert 0.01 < np.mean(outside) < 0.07


DAYS = 10
APP = Boolean(name="dark", default=False), Number(name="ms", edges=("0", "1", "4"), default="0")


def compared(active, turnover, seed, dark_later=0.4):
    """Two ranges of an app whose users keep their values. `active` has each day's count."""
    task, random = survey(APP, [(0, 1)], epsilon=8), np.random.default_rng(seed)
    dark, ms = random.random((2, max(active)))
    sketches = []
    for day, count in enumerate(active):
        gone = random.random(len(dark)) < turnover
        dark[gone], ms[gone] = random.random((2, gone.sum()))
        data = {
            "dark": dark[:count] < (0.4 if day < DAYS else dark_later),
            "ms": 4 * ms[:count].round(1),
        }
        sketches.append(sketch_of(task, load_clients(APP, data), 100 * seed + day))
        sketches[-1].note_windows((day, day), count)
    before, now = (hc.estimate_survey(*x).metrics for x in (sketches[:DAYS], sketches[DAYS:]))
    add_changes(now, now, before, [task])
    return now


@pytest.mark.parametrize(
    ("active", "turnover"),
    [
        ([300] * 2 * DAYS, 0.1),
        ([round(30 * 1.2**day) for day in range(2 * DAYS)], 0.03),
        ([100] * 14 + [2000] + [100] * 5, 0.1),
    ],
    ids=["steady", "ramp", "spike"],
)
def test_users_who_come_and_go_seldom_make_a_mark(active, turnover):
    assert sum(any(map(has_mark, compared(active, turnover, seed))) for seed in range(60)) <= 4


def test_a_real_change_is_still_marked():
    dark, ms = compared([600] * 2 * DAYS, 0.1, 0, dark_later=0.55)
    assert [x["change"]["mark"] for x in dark["values"]] == ["falling", "rising"]
    assert (dark["reports"], dark["clients"], has_mark(ms)) == (6000, 600, False)


def test_a_rollout_that_lists_a_value_is_no_change_in_it():
    old, new = (survey((Choice(name="os", values=x),), epsilon=8) for x in (("a",), ("a", "b")))
    users = [{"os": "a"}, {"os": "b"}]
    before, now = (
        hc.estimate_survey(sketch_of(old, users * (2000 - n)), sketch_of(new, users * n)).metrics
        for n in (200, 1800)
    )
    add_changes(now, now, before, [new, old])
    assert ["change" in x for x in (*now[0]["values"], now[0]["other"])] == [True, False, False]


def rollout(seed, slower=1.0, first=(900, 700, 500, 400), second=(100, 300, 500, 600)):
    """Two releases' differences. Each day they hold different people, who keep their values."""
    metrics = Boolean(name="win", default=False), replace(APP[1], by="win")
    task, random = survey(metrics, [(0, 1)], epsilon=8), np.random.default_rng(seed)
    win, ms = random.random(1000) < 0.5, (3 * random.random(1000)).round(1)
    sides = []
    for counts, order, factor in (first, 1, 1), (second, -1, slower):
        sketches = []
        for day, count in enumerate(counts):
            data = {"win": win, "ms": ms * np.where(win, factor, 1)}
            clients = load_clients(metrics, {x: its[::order][:count] for x, its in data.items()})
            sketches.append(sketch_of(task, clients, 100 * seed + 10 * len(sides) + day))
            sketches[-1].note_windows((day, day), count)
        sides.append(hc.estimate_survey(*sketches).metrics)
    return differences(*sides, [task])


def test_equal_releases_seldom_differ_though_they_hold_different_people():
    apart = {"first": [500] * 8, "second": [500] * 8}
    for sizes in {}, apart:
        runs = [rollout(seed, **sizes) for seed in range(50)]
        assert sum(any(x["changed"] for x in rows) for rows in runs) <= 5
    # Where no user is shared and all come back daily, the variance is exact and not just safe.
    scores = [x["difference"] / x["std_error"] for rows in runs for x in rows if not x["is_share"]]
    assert 0.8 < np.std(scores) < 1.2


def test_a_slowdown_is_marked_in_its_group_alone():
    for seed in range(5):
        means = {x["group"]: x["changed"] for x in rollout(seed, 1.33) if x["figure"] == "mean"}
        assert (means["true"], means["false"]) == (True, False)


def test_more_bins_do_not_make_a_mean_harder_to_mark():
    def results(bins, mean):
        known = {"reports": 10**9, "std_error": 1, "low": mean - 1.96, "high": mean + 1.96}
        share = {"share": 0.1, "reports": 10**9, "std_error": 0.01, "low": 0.08, "high": 0.12}
        values = [share | {"value": str(at), "from": at, "to": at + 1} for at in range(bins)]
        about = {"name": "ms", "type": "number", "reports": 10**9, "clients": 10**9}
        return [about | {"values": values, "unset": None, "mean": known | {"estimate": mean}}]

    # Two tests share 5%, so the bar is 2.24 errors, and a difference's error is √2.
    for bins, (gap, changed) in itertools.product((1, 100), [(3.1, False), (3.2, True)]):
        assert differences(results(bins, 0), results(bins, gap), [])[-1]["changed"] == changed
