import pickle

import pytest

from bips_core.settings import OPTIONS, OUTPUTS, Output, Settings


@pytest.mark.parametrize(
    ("method", "order"),
    [
        ("discrete", "N law period ess_threshold mutation children bandwidth schedule start"),
        ("kushner", "N M law period ess_threshold scheme weights"),
        ("zakai", "N M scheme substeps cap"),
    ],
)
def test_dimensions_keep_their_released_order(method, order):
    released = order.split()
    assert [name for name, o in OPTIONS.items() if method in o.methods and name in released] == released


@pytest.mark.parametrize("declared", [*OPTIONS.values(), *OUTPUTS.values()], ids=lambda d: d.name)
def test_a_default_passes_its_own_check_unchanged(declared):
    assert declared.default is None or declared.checked(declared.default) == declared.default


def test_only_what_differs_from_a_default_is_chosen():
    assert Settings(8, period=1, law="ssp").chosen() == {"N": 8, "law": "ssp"}
    assert Settings(8, "zakai", M=4).chosen() == {"N": 8, "M": 4, "method": "zakai"}
    assert Output((0,), tail=0.0).chosen() == {"tail": 0.0}


def test_settings_are_frozen_values():
    settings = Settings(8, period=2)
    assert {pickle.loads(pickle.dumps(settings)), Settings(8).replace(period=2)} == {settings}
    with pytest.raises(AttributeError):
        settings.N = 9
