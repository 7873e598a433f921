"""## Privacy totals

`privacy` totals twenty tasks, each with its own mechanism, as a new process. The ledger holds
3,650 batches of different sizes, from 10,000 to a million reports. The analyzer totals it in the
background after each batch, and answers from that.
"""

import tempfile
from pathlib import Path

import numpy as np
from common import command, seconds, table, target
from starlette.testclient import TestClient

import hushcount as hc
from hushcount.services.roles import open_role

BATCHES = 3650


def twenty_tasks(folder: Path) -> float:
    key = hc.PrivateKey.generate().public
    for at in range(20):
        plan = hc.plan(epsilon=2 + at / 5, clients=100_000, buckets=1024, rows=64)
        hc.frequency_task(plan, analyzer=key, name=f"{at}").save(folder / f"{at}.json")
    files = " ".join(f"{at}.json" for at in range(20))
    return command(f"privacy {files} --clients 100000 --windows {BATCHES} --json", folder)[0]


def long_ledger(folder: Path) -> list[float]:
    command("init d --epsilon 4 --clients 100000 --discovery-epsilon 0.1", folder)
    app = open_role(folder / "d", "analyzer")
    token = (folder / "d/analyzer/read.token").read_text().strip()
    with app.service as analyzer:
        task = analyzer.catalog.configured[0]

        def add(sizes: list[int]) -> None:
            with analyzer.db.transaction() as sql:
                start = analyzer.db.value("SELECT count(*) FROM ledger")
                for at, size in enumerate(sizes, start):
                    sql.execute(
                        "INSERT INTO inbox (id, task, checksum, records, first_window, "
                        "last_window, received, state) VALUES (?, ?, '', ?, ?, ?, 0, 'expired')",
                        (at, task.id, size, at, at),
                    )
                    row = at, task.name, at, at, size
                    sql.execute("INSERT INTO ledger VALUES (?, ?, ?, ?, ?, 4, 1, 1e-8)", row)

        def ask() -> None:
            headers = {"Authorization": f"Bearer {token}"}
            TestClient(app).get("/v1/privacy", headers=headers).raise_for_status()

        add(np.geomspace(10**4, 10**6, BATCHES - 1).astype(int).tolist())
        cold = seconds(ask)
        add([123_456])
        return [cold, seconds(ask), seconds(ask)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        total, (cold, changed, warm) = twenty_tasks(Path(folder)), long_ledger(Path(folder))
    rows = [
        ["`privacy`, 3,650 windows of twenty tasks", f"{total:.1f} s", target("5 s", total < 5)],
        ["`/v1/privacy`, warm", f"{warm:.3f} s", target("1 s", warm < 1)],
        ["The ledger's total after one more batch", f"{changed:.1f} s", ""],
        ["The ledger's total with nothing stored", f"{cold:.1f} s", ""],
    ]
    table(["", "Time", "Target"], rows)


if __name__ == "__main__":
    main()
