"""The code that runs is the code that is hashed, sent to workers and kept, however a model imports it."""

import json
import pickle
import subprocess
import sys
import textwrap
from pathlib import Path

import numba
import pytest

import bips_core
import sweeps
from sweeps import SweepError

MODEL = """
import bips_core
{top}

class Still(bips_core.Model):
    def __init__(self, kind="dyn"):
        self.kind = kind

    def initial(self, rng, n):
        {inside}
        return rng.random(n) * 0 + K

    def transition(self, rng, t, x):
        return x

    def log_likelihood(self, t, x, y):
        return 0 * x
"""
SPEC = {"replicas": 1, "model": {"name": "still.py:Still"}, "data": {"values": [0]}, "grid": {"N": 2}}
SPEC["output"] = {"theory": False}
DYN = "lib/dyn.py"
# How the model imports K: at its top, inside a method; the file that sets K; and any other files.
WAYS = {
    "folder": ("from lib.dyn import K", "", DYN, {}),
    "package": ("from lib import *", "", DYN, {"lib/__init__.py": "from .dyn import K"}),
    "submodule": ("from lib import dyn", "K = dyn.K", DYN, {}),
    "nested": ("import lib.a.b", "K = lib.a.b.K", DYN, {"lib/a/b.py": "from ..dyn import K"}),
    "in a method": ("", "from lib.dyn import K", DYN, {}),
    "importlib": ("import importlib", "K = importlib.import_module('helper').K", "helper.py", {}),
    "computed": ("from importlib import import_module", "K = import_module(f'lib.{self.kind}').K", DYN, {}),
    "sys.path": ("import sys\nsys.path.append('../more')\nfrom far import K", "", "../more/far.py", {}),
}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "path_importer_cache", {})


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def values(spec=SPEC, store="s.zarr", **options):
    ds = sweeps.run(spec, store, **{"workers": 0, "progress": False} | options)
    return ds.estimate.sel(statistic="x").values.ravel().tolist()


@pytest.mark.parametrize("way", WAYS)
def test_an_imported_module_is_sent_watched_and_kept(way, resolved, tmp_path):
    top, inside, file, others = WAYS[way]
    write({"still.py": MODEL.format(top=top, inside=inside), file: "K = 1"} | others)
    sent = pickle.dumps(resolved(SPEC).model)
    assert values() == [1]
    write({file: "# A comment changes nothing.\nK = 1"})
    assert values(SPEC | {"replicas": 2}) == [1, 1]
    write({file: "K = 5"})
    with pytest.raises(SweepError, match=r"(?s)the model's source has changed.*-K = 1.*\+K = 5"):
        values(SPEC | {"replicas": 4})
    assert values(store="part.zarr", part="1/1", spec=SPEC | {"replicas": 2}) == [5, 5]
    with pytest.raises(SweepError, match="the model's source has changed"):
        sweeps.merge(["part.zarr"], "s.zarr")

    Path(file).unlink()
    recipe = pickle.loads(sent)
    recipe.source.program.reading = "as in another process"
    assert bips_core.run_filter(recipe.build({}), [0], N=2).estimate[0, 0, 0] == 1
    assert values(sweeps.export("s.zarr", tmp_path / "again"), "again.zarr") == [1, 1]


def test_a_module_that_appears_or_is_first_imported_during_the_run_is_noticed(resolved):
    top = "import importlib\ntry:\n    from extra import K\nexcept ImportError:\n    K = 1"
    late = "if rng is None: importlib.import_module(self.kind)"
    write({"still.py": MODEL.format(top=top, inside=late), "dyn.py": ""})
    assert values() == [1]
    with pytest.raises(SweepError, match=r"neither hashed nor sent.*add `import dyn` to still.py"):
        resolved(SPEC).model.build({}).initial(None, 1)
    write({"extra/__init__.py": "K = 5"})
    with pytest.raises(SweepError, match="the model's source has changed"):
        values()


def test_what_the_body_of_an_unused_class_does_is_noticed():
    top = "T = dict(k=1)\nclass Other:\n    size = {}\n    {}"
    for size, effect in ((1, "T['k'] = 2"), (7, "T['k'] = 2")):
        write({"still.py": MODEL.format(top=top.format(size, effect), inside="K = T['k']")})
        assert values() == [2]
    write({"still.py": MODEL.format(top=top.format(7, "T['k'] = 5"), inside="K = T['k']")})
    with pytest.raises(SweepError, match="the model's source has changed"):
        values()


def test_a_store_that_has_no_hash_of_a_package_extends_and_says_so(tmp_path, capsys):
    write({"still.py": MODEL.format(top="from lib.dyn import K", inside=""), DYN: "K = 1"})
    values()
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    attrs = root["attributes"]
    identity = {key: value for key, value in json.loads(attrs["identity"]).items() if " imports " not in key}
    attrs["identity"], attrs["code"] = json.dumps(identity), "{}"
    Path("s.zarr/zarr.json").write_text(json.dumps(root))
    assert values(SPEC | {"replicas": 2}) == [1, 1]
    sweeps.export("s.zarr", tmp_path / "again")
    assert "first runs kept no hash of lib, lib.dyn" in capsys.readouterr().err


COMPILED = "import numba\nfrom lib import dyn\n\n@numba.njit(cache=True)\ndef level():\n    return dyn.K"


def test_a_cached_compiled_function_follows_the_values_that_it_reads(resolved):
    write({"still.py": MODEL.format(top=COMPILED, inside="K = level()")})
    for K in (1, 5, 1):
        write({DYN: f"K = {K}"})
        assert values(overwrite=True) == [K]
        program = resolved(SPEC).model.source.program
        assert program.module("still").level.stats.cache_hits.total() == 1
    program.reading = "as on a worker that shares no disk"
    program.files["still"] = type(program.files["still"])("/nowhere/still.py", program.files["still"].text)
    assert program.module("still").level() == 1


LEVEL = 1


def test_a_live_compiled_function_follows_the_values_that_it_reads(monkeypatch):
    @numba.njit
    def level():
        return LEVEL

    class Still(bips_core.MODELS["local_level"]):
        def initial(self, rng, n):
            return rng.random(n) * 0 + level()

    assert level() == 1
    monkeypatch.setitem(globals(), "LEVEL", 5)
    assert values(SPEC | {"model": Still}) == [5]


def test_packages_run_on_workers_from_a_file_and_from_a_script():
    """The script's workers cannot import its package, which joins the path after they have started."""
    model = MODEL.format(top="import importlib", inside="K = importlib.import_module('lib.dyn').K")
    script = f"""
        import sys, distributed, sweeps
        if __name__ == "__main__":
            with distributed.Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
                sys.path.append("code")
                for k, model in enumerate([dict(name="code/still.py:Still"), Still]):
                    ds = sweeps.run({SPEC} | dict(model=model), f"{{k}}.zarr", client=client)
                    print(ds.estimate.values.flat[0])
                sys.modules["lib.dyn"].K = 5
                sweeps.run({SPEC} | dict(model=Still), "1.zarr", client=client)
    """
    write({"code/still.py": model, f"code/{DYN}": "K = 3", "script.py": model + textwrap.dedent(script)})
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert done.stdout.split() == ["3.0", "3.0"], done.stderr
    assert "-K = 3" in done.stderr and "+K = 5" in done.stderr
