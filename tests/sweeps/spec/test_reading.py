import numpy as np
import pytest

from sweeps import SweepError
from sweeps.catalogue import description, studies
from sweeps.spec.reading import read_spec

TEXT = """# Étude
replicas = 4
[model]
name = "local_level"
[data]
file = 'data\\flow.csv'
[grid]
N = [1e3, 1e4]
law = ["Multinomial", "SSP"]
period = ["Never", 2]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "flow.csv").write_text("flow\n1\n2\n")
    return tmp_path / "my.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_spec_as_any_editor_saves_it(resolved, path, encoding, newline):
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    sweep = resolved(path)
    assert [axis.labels for axis in sweep.axes] == [(1000, 10000), ("multinomial", "ssp"), (0, 2)]
    assert sweep.records.shape.values.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("= 4", "= "), r"my.toml: not valid TOML.*line 2"),
        (TEXT.replace('"local_level"', "“local_level”"), "straight"),
        (TEXT.replace("'data\\flow.csv'", '"C:\\Users\\x.csv"'), "single quotes"),
        (TEXT.replace("= 4", "=\xa04"), "no-break spaces"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("", "replicas: is missing"),
    ],
    ids=["syntax", "quotes", "backslash", "space", "nesting", "empty"],
)
def test_a_file_that_is_no_spec(resolved, path, text, message):
    path.write_text(text, "utf-8")
    with pytest.raises(SweepError, match=message):
        resolved(path)


def test_what_is_no_file(resolved, tmp_path):
    for spec, message in [("nyle", 'did you mean "nile"'), (tmp_path, "is a folder"), (3, "not int")]:
        with pytest.raises(SweepError, match=message):
            resolved(spec)


def test_a_dict_may_hold_numpy_values_and_ranges(resolved, spec):
    grid = {"N": 10 ** np.arange(1, 3), "period": range(1, 3), "model": {"state_variance": np.float32(0.5)}}
    sweep = resolved(spec | {"grid": grid, "replicas": np.int64(3)})
    assert [axis.labels for axis in sweep.axes] == [(10, 100), ("systematic",), (1, 2), (0.5,)]


@pytest.mark.parametrize("name", studies())
def test_every_study_is_valid_and_described(resolved, name):
    assert resolved(name).replicas > 1 and len(description(studies()[name])) > 20


def test_a_spec_copied_with_its_markdown_fence(tmp_path):
    (tmp_path / "s.toml").write_text("```toml\nreplicas = 3\n```\n")
    assert read_spec(tmp_path / "s.toml").content == {"replicas": 3}
