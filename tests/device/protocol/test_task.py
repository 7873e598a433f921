import dataclasses
import hashlib
import json
import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import discovery_task, frequency_task

import hushcount as hc

JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)
TASK = frequency_task()


@given(st.lists(st.text(), min_size=1, max_size=6))
def test_a_task_survives_json(domain):
    task = frequency_task(domain=domain)
    again = hc.Task.from_json(task.to_json())
    assert (again, again.id) == (task, task.id)


def test_the_id_hashes_the_canonical_form_however_the_file_is_laid_out():
    document = json.loads(TASK.to_json())
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"))
    assert TASK.id == hashlib.sha256(canonical.encode()).hexdigest()
    assert hc.Task.from_json(json.dumps(dict(reversed(document.items())))).id == TASK.id
    assert dataclasses.replace(TASK, min_batch=2).id != TASK.id


@pytest.mark.parametrize("valid", [TASK, discovery_task()], ids=lambda task: task.kind)
@given(st.data(), JSON_VALUES)
def test_any_value_in_any_field_parses_faithfully_or_is_refused(valid, data, value):
    document = json.loads(valid.to_json())
    document[data.draw(st.sampled_from(sorted(document)))] = value
    try:
        task = hc.Task.from_json(json.dumps(document))
    except hc.TaskError:
        return
    assert json.loads(task.to_json()) == document


@given(st.binary() | st.text())
def test_noise_is_not_a_task(noise):
    with pytest.raises(hc.TaskError):
        hc.Task.from_json(noise)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"epsilon": 0.1}, "unknown field"),
        ({"rows": 2**20, "buckets": 2**10}, "1,024 MB"),
        ({"p_numerator": 2**32}, "p_numerator"),
        ({"p_numerator": 1}, "p must be above"),
        ({"subset_size": 64}, "subset_size"),
        ({"rows": True}, "rows"),
        ({"analyzer_key": "00" * 32}, "not a usable"),
        ({"domain": []}, "domain"),
        ({"domain": ["a", "a"], "rows": 1, "buckets": 3, "subset_size": 1}, "each once"),
    ],
)
def test_bad_tasks_are_named(change, message):
    with pytest.raises(hc.TaskError, match=message):
        hc.Task.from_json(json.dumps(json.loads(TASK.to_json()) | change))


@given(st.floats(0.01, 20), st.integers(2, 300))
def test_the_true_epsilon_is_just_under_the_stated_one(epsilon, buckets):
    task = frequency_task(epsilon, buckets=buckets)
    m, s, p = task.buckets, task.subset_size, task.p_numerator
    assert (Decimal(p * (m - s)) / ((2**32 - p) * s)).ln() <= Decimal(epsilon)
    assert task.epsilon <= epsilon
    assert p + 1 == 2**32 or math.log((p + 1) * (m - s) / ((2**32 - p - 1) * s)) > epsilon - 1e-12
