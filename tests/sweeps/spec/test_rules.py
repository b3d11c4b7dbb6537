import pytest

from bips_core import SettingsError
from sweeps.spec.rules import parse_rule


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("M", "N^1/2", 32),
        ("M", "N^1/3", 10),
        ("M", "n ** (1/3)", 10),
        ("M", "sqrt(N)/2", 16),
        ("M", "N", 1000),
        ("M", "N^-1", 1),
        ("period", "0.25*M", 3),
        ("period", "M/4", 3),
        ("period", "2*log(N)", 14),
        ("bandwidth", "N^-1/2", 1000**-0.5),
        ("bandwidth", "3e-1 N^-0.25", 0.3 * 1000**-0.25),
    ],
)
def test_values(key, text, value):
    assert parse_rule(key, text).value(key, {"N": 1000, "M": 10}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["", "N+1", "N^", "N^1/0", "0*N", "N*M", "-N", "abs(N)", "1e999*N", "N^999"])
def test_anything_else_is_refused(text):
    with pytest.raises(SettingsError):
        parse_rule("M", text).value("M", {"N": 1000})
