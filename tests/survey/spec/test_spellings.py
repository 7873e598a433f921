"""A listed value is never another than the one that its file spells."""

import re

import pytest

import hushcount as hc


def metric(keys):
    text = f'name = "app"\nclients = 1_000\nepsilon = 4.0\nstart = 2026-01-05\n[metrics.x]\n{keys}'
    return hc.MetricsFile.from_toml(text).metrics[0]


@pytest.mark.parametrize("number", ["3.10", "2.0", "1e3", "1e-3", "0x10", "1_000", "+7"])
@pytest.mark.parametrize(
    "keys",
    [
        'type = "choice"\nvalues = [3.9, {}]',
        'type = "set"\nvalues = [\r\n  {} # Newest.\r\n]',
        'type = "event"\nvalues = [{},1]',
        'type = "text"\ndefault = {}',
    ],
)
def test_a_number_that_would_be_respelt_is_refused(keys, number):
    with pytest.raises(hc.TaskError, match=f'metric x: .* write "{re.escape(number)}" if'):
        metric(keys.format(number))


@pytest.mark.parametrize("value", ["007", "1.2.3", "2026-01-05"])
def test_a_code_a_version_or_a_date_takes_quotes(value):
    with pytest.raises(hc.TaskError, match="quotes"):
        metric(f'type = "choice"\nvalues = [{value}]')


def test_what_is_spelled_as_it_is_counted_is_taken():
    listed = metric('type = "choice"\nvalues = [3.9, "3.10", -4, 1000, true, "a, 1.0, b"]').values
    assert listed == ("3.9", "3.10", "-4", "1000", "true", "a, 1.0, b")
    assert metric('type = "number"\nedges = [0.0, 1e3]\ndefault = 1.50').default == "1.5"
