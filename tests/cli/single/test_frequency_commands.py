import csv
from pathlib import Path

import pytest

import hushcount as hc


@pytest.fixture
def pipeline(cli):
    Path("data.csv").write_text("fruit,people\napple,700\npear,300\n")
    for line in (
        "keygen a",
        "task frequency --analyzer a.pub --epsilon 5 --clients 1000 -o task.json",
        "task frequency --analyzer a.pub --epsilon 5 --clients 1000 -o other.json",
        "report task.json data.csv --column fruit --weights people -o reports",
        "shuffle task.json reports -o batch",
    ):
        assert cli(line).status == 0
    assert cli("aggregate task.json batch --key a.key -o sketch --json").json == {
        "accepted": 1000,
        "rejected": {},
    }
    return cli


def test_files_carry_counts_from_clients_to_estimates(pipeline):
    pipeline("report task.json data.csv --weights people --sample 500 -o more")
    pipeline("shuffle task.json more -o batch2")
    pipeline("aggregate task.json batch2 --key a.key -o sketch2")
    assert pipeline("merge sketch sketch2 -o sketch --json").json["accepted"] == 1500
    result = pipeline("estimate sketch data.csv --column fruit --json").json
    assert result["reports"] == 1500
    assert result["items"][0].keys() == {"item", "estimate", "std_error", "low", "high"}
    assert [row["estimate"] for row in result["items"]] == pytest.approx([1050, 450], abs=240)
    rows = list(csv.reader(pipeline("estimate sketch data.csv --column 1 --csv").out.splitlines()))
    assert [row[0] for row in rows] == ["item", "apple", "pear"]
    assert "apple" in pipeline("estimate sketch data.csv --column fruit --method plain").out


def test_mistakes_get_one_line_and_change_no_file(pipeline):
    pipeline("keygen b")
    pipeline("shuffle task.json reports -o reshuffled")
    Path("cut").write_bytes(Path("batch").read_bytes()[:-1])
    Path("one.txt").write_text("apple\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for line, cause in [
        ("keygen a", "no key is overwritten"),
        ("aggregate task.json batch --key b.key -o sketch", "not the analyzer's private key"),
        ("aggregate task.json batch --key a.pub -o sketch", "is a public key"),
        ("aggregate other.json batch --key a.key -o sketch", "belongs to task"),
        ("aggregate task.json cut --key a.key -o sketch", "damaged"),
        ("aggregate task.json reports --key a.key -o sketch", "hushcount shuffle"),
        ("aggregate task.json batch reshuffled --key a.key -o sketch", "twice"),
        ("aggregate task.json batch --key a.key -o a.key", "never overwritten"),
        ("aggregate task.json batch --key a.key -o batch", "also an input"),
        ("aggregate batch batch --key a.key -o sketch", "not a task"),
        ("merge sketch sketch -o sketch", "twice"),
        ("shuffle task.json batch -o again", "a reports file is needed"),
        ("shuffle other.json reports -o batch", "belongs to task"),
        ("shuffle task.json missing -o batch", "missing: No such file or directory in /"),
        ("shuffle task.json reports -o no/batch", "folder does not exist"),
        ("estimate sketch", "name the items"),
        ("report task.json data.csv --column colour -o reports", "fruit"),
        ("plan --epsilon nan", "epsilon"),
        ("plan --epsilon 1 --buckets 65536 --rows 65536", "1,024 MB"),
        ("plan --epsilon 1 --target x", "--target"),
    ]:
        pipeline(line).refused(cause)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_plan(cli):
    plan = cli("plan --epsilon 4 --clients 1e6 --buckets 1024 --rows 65536 --json").json
    assert (plan["subset_size"], plan["report_bytes"]) == (18, 73)
    assert plan.keys() >= {"epsilon", "buckets", "rows", "p", "q", "std_error", "central_epsilon"}
    Path("domain.txt").write_text("a\nb\na\n")
    assert cli("plan --epsilon 4 --domain domain.txt --json").json["buckets"] == 3
    assert "can be told from zero" in cli("plan --epsilon 4 --target 0.1:0.2").out


def test_simulate_scores_items_that_were_never_drawn(cli):
    Path("data.csv").write_text("fruit,people\napple,999999999\npear,1\n")
    line = "simulate frequency data.csv --weights people --sample 500 --epsilon 4 --seed 1 --json"
    result = cli(line).json
    assert [(row["item"], row["true"]) for row in result["items"]] == [("apple", 500), ("pear", 0)]
    errors = [(row["estimate"] - row["true"]) ** 2 for row in result["items"]]
    assert result["mse"] == pytest.approx(sum(errors) / 2)
    assert result == cli(line).json


def test_a_domain_s_item_counts_in_any_case_or_width(cli):
    Path("domain.txt").write_text("linux\nmb\nMB\n")
    Path("data.txt").write_text("Linux\nｌｉｎｕｘ\nlinux\nMb\nMB\n" * 200)
    line = "simulate frequency data.txt --domain domain.txt --epsilon 8 --seed 1 --json"
    rows = cli(line).json["items"]
    assert [(row["item"], row["true"]) for row in rows] == [("linux", 600), ("MB", 200)]
    key = hc.PrivateKey.generate()
    plan = hc.plan(epsilon=8, clients=1000, domain=["linux", "mac"])
    task = hc.frequency_task(plan, analyzer=key.public)
    batch = hc.shuffle(task, hc.report(task, ["Linux"] * 1000, workers=0), workers=0)
    sketch = hc.aggregate(task, batch, key=key, workers=0)
    for estimate in hc.estimate, hc.estimate_total:
        (row,) = estimate(sketch, ["LINUX", "Linux"]).items
        assert (row.item, row.estimate) == ("linux", pytest.approx(1000, abs=100))


def test_demo(cli):
    shown = cli("demo").out
    survey = shown.partition("COUNTING")[0]
    assert "[metrics.startup_ms]" in survey and "sync conflict" in survey
    assert " and " in shown.partition("come out.")[2].partition("Reports")[0]
    [line] = [line for line in shown.splitlines() if line.startswith("HS-grad")]
    true, estimate = (float(cell.replace(",", "")) for cell in line.split()[1:3])
    assert true == 15784 and estimate == pytest.approx(true, abs=1000)


def test_a_task_that_is_replaced_is_kept(cli):
    cli("keygen a")
    line = "task frequency --analyzer a.pub --epsilon 4 -o t.json --json"
    first, second = cli(line).json["task_id"], cli(line)
    assert "is kept as" in second.err
    assert hc.Task.load(f"t.json.{first[:12]}.old").id == first != hc.Task.load("t.json").id
