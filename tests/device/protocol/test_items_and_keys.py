import enum
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ANALYZER, SELECTOR

import hushcount as hc
from hushcount.device.protocol import sealing
from hushcount.device.protocol.items import normalize, truncate


class Theme(str, enum.Enum):  # noqa: UP042
    DARK = "dark"


@pytest.mark.parametrize(
    ("value", "item"),
    [
        ("e\u0301", "é"),
        (" A ", " A "),
        ("007", "007"),
        (7, "7"),
        (7.0, "7"),
        (-0.0, "0"),
        (100.0, "100"),
        (1e21, "1" + "0" * 21),
        (1e-7, "0.0000001"),
        (Decimal("1.50"), "1.5"),
        (np.int64(7), "7"),
        (np.float32(0.1), "0.1"),
        (np.True_, "true"),
        (False, "false"),
        (Theme.DARK, "dark"),
    ],
)
def test_spelling(value, item):
    assert normalize(value) == item


@pytest.mark.parametrize("value", [None, float("nan"), b"secret", ["secret"], "secret\ud800"])
def test_a_bad_item_is_refused_without_being_repeated(value):
    with pytest.raises(hc.ItemError) as caught:
        normalize(value)
    assert "secret" not in str(caught.value)
    assert caught.value.__context__ is None


@given(st.text(), st.integers(0, 20))
def test_truncation_keeps_the_longest_prefix_that_fits(text, limit):
    item = normalize(text)
    cut = truncate(item, limit)
    assert item.startswith(cut)
    assert len(cut.encode()) <= limit
    assert cut == item or len(item[: len(cut) + 1].encode()) > limit
    assert normalize(cut) == cut


def test_key_files(tmp_path):
    ANALYZER.save(tmp_path / "a.key")
    ANALYZER.public.save(tmp_path / "a.pub")
    assert (tmp_path / "a.key").stat().st_mode & 0o777 == 0o600
    assert hc.PublicKey.load(tmp_path / "a.pub") == ANALYZER.public
    with pytest.raises(hc.FileError, match="exists"):
        SELECTOR.save(tmp_path / "a.key")
    assert hc.PrivateKey.load(tmp_path / "a.key").public == ANALYZER.public
    with pytest.raises(hc.FileError, match="is a private key"):
        hc.PublicKey.load(tmp_path / "a.key")
    assert repr(ANALYZER) == "PrivateKey()"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.key", "a.pub"]


@given(st.binary())
def test_noise_is_not_a_key(tmp_path_factory, noise):
    path = tmp_path_factory.mktemp("key") / "a.key"
    path.write_bytes(b"-----BEGIN PRIVATE KEY-----\n" + noise + b"\n-----END PRIVATE KEY-----\n")
    with pytest.raises(hc.FileError):
        hc.PrivateKey.load(path)


@given(st.binary(max_size=80))
def test_a_ciphertext_opens_only_for_its_key_task_and_role(plaintext):
    info = sealing.context("a" * 64, "analyzer")
    sealed = sealing.seal(ANALYZER.public, info, [plaintext])
    assert len(sealed[0]) == len(plaintext) + sealing.OVERHEAD
    assert sealing.unseal(ANALYZER, info, sealed) == [plaintext]
    assert sealing.unseal(SELECTOR, info, sealed) == [None]
    assert sealing.unseal(ANALYZER, sealing.context("b" * 64, "analyzer"), sealed) == [None]
    assert sealing.unseal(ANALYZER, sealing.context("a" * 64, "selector"), sealed) == [None]
