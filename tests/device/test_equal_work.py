"""The work before an upload delays it, so a value must not decide how much there is."""

import hushcount as hc
from hushcount.device.protocol import items


def test_a_domain_is_folded_whether_or_not_the_item_is_listed(monkeypatch):
    key, real, calls = hc.PrivateKey.generate(), items.folded, []
    plan = hc.plan(epsilon=4, clients=1000, domain=["linux", "mb", "MB"])
    monkeypatch.setattr(items, "folded", lambda item: calls.append(item) or real(item))
    codes, work = [], set()
    for item in "linux", "LINUX", "mb", "MB", "Mb", "other":
        task = hc.frequency_task(plan, analyzer=key.public)
        calls.clear()
        codes.append(task.code(item))
        work.add(len(calls))
    assert (codes, len(work)) == ([0, 0, 1, 2, 3, 3], 1)
