"""A survey loads however an app ships it, and its checks need no heavy library."""

import copy
import json
import random
import zipfile
from dataclasses import replace
from decimal import Decimal

import pytest
from apps import daily, discovering
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

import hushcount as hc
from hushcount.device.protocol import items, keys
from hushcount.device.protocol import task as tasks
from hushcount.device.protocol.task import task_from

SURVEY = discovering()
TEXT = SURVEY.to_json()


@pytest.fixture
def archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "app.pyz", "w") as file:
        file.writestr("notes/survey.json", TEXT.encode("utf-16"))
        file.writestr("notes/other.json", "{}")
    return zipfile.Path(tmp_path / "app.pyz", "notes/")


def test_every_form_gives_the_same_survey(tmp_path, archive, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    SURVEY.save(path := tmp_path / "{1F}.json")
    document = json.loads(TEXT)
    kept = copy.deepcopy(document)
    files = [path, str(path), "~/{1F}.json", "{1F}.json", archive / "survey.json"]
    texts = [TEXT, "\ufeff" + json.dumps(document), TEXT.encode(), TEXT.encode("utf-8-sig")]
    for given in *files, *texts, memoryview(TEXT.encode()), document, SURVEY:
        assert task_from(given) == SURVEY
    assert document == kept


@pytest.mark.parametrize(
    "given", [TEXT[:-9], TEXT.encode()[:-9], b"", "{}", {}, {"name": b"x"}, {"version": 2.5}]
)
def test_a_malformed_one_is_refused(given):
    with pytest.raises(hc.TaskError):
        task_from(given)


def test_a_resource_that_is_missing_or_wrong_is_refused(archive):
    with pytest.raises(hc.FileError, match=r"absent\.json.*ship it with the app"):
        task_from(archive / "absent.json")
    with pytest.raises(hc.TaskError):
        task_from(archive / "other.json")


@pytest.mark.parametrize(
    ("key", "value", "wrong"),
    [("anonymous", True, 1), ("consent", "opt-in", "yes"), ("independent", True, "true")],
)
def test_a_key_at_its_default_has_one_spelling(key, value, wrong):
    survey = daily()
    document, changed = json.loads(survey.to_json()), replace(survey, **{key: value})
    assert key not in document
    assert task_from(document | {key: value}) == changed
    assert changed.id != survey.id
    for refused in getattr(survey, key), None, wrong:
        with pytest.raises(hc.TaskError, match=key):
            task_from(document | {key: refused})


def test_the_limit_on_size_is_that_of_the_saved_file(monkeypatch):
    monkeypatch.setattr(tasks, "MAX_TASK_BYTES", len(TEXT.encode()))
    assert replace(SURVEY) == SURVEY
    with pytest.raises(hc.TaskError, match="bytes"):
        replace(SURVEY, name=SURVEY.name + "x")


def test_a_public_key_is_refused_exactly_if_the_library_refuses_it():
    def accepts(use, raw):
        try:
            use(raw)
        except ValueError:
            return False
        return True

    def exchange(raw):
        X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(raw))

    spellings = 0, keys._PRIME, 2**255, 2**255 + keys._PRIME
    near = {x + step + more for x in keys._SMALL_ORDER for step in (-1, 0, 1) for more in spellings}
    raws = [x.to_bytes(32, "little") for x in near if 0 <= x < 2**256]
    verdicts = [accepts(hc.PublicKey, raw) for raw in raws]
    assert verdicts == [accepts(exchange, raw) for raw in raws]
    assert verdicts.count(False) == 14  # Seven encodings, with the top bit clear or set.
    assert not any(accepts(hc.PublicKey, raw) for raw in (b"\x09" * 31, b"\x09" * 33, "x" * 32))


def test_numbers_are_spelt_as_decimal_spells_them():
    draw = random.Random(1)
    for power in range(-30, 90):
        for number in draw.uniform(-1, 1) * 10.0**power, 10.0**power, -(7 ** abs(3 * power)):
            assert items.normalize(number) == items.normalize(Decimal(str(number)))
