import numpy as np
from histories import sketch_of

import hushcount as hc
from hushcount.survey.changes import add_changes, has_mark
from hushcount.survey.data import load_clients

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
