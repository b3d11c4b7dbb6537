"""`--dry-run`, and what the commands say to bad input."""

import re

import pytest

import sweeps
from bips_core.methods.blocks import blocks_of
from sweeps.dry_run import estimate_cost
from sweeps.running import load
from sweeps.work import worker


def test_a_dry_run_says_what_is_left_and_writes_nothing(project, bips):
    before = set(project.iterdir())
    dry = bips("run", "walk.toml", "--dry-run")
    assert dry.code == 0
    assert re.fullmatch(
        r"cells 2 replicas to run 6 of 6 CPU time about [\d.]+ s.* memory per task up to [\d.]+ MB"
        r" store size up to [\d.]+ kB exact answers none: the spec has theory = false",
        " ".join(dry.out.split()),
    )
    assert set(project.iterdir()) == before

    sweeps.run("walk.toml", workers=0)
    root = (project / "walk.zarr" / "zarr.json").read_bytes()
    (project / "walk.toml").write_text((project / "walk.toml").read_text().replace("[1, 2]", "[3, 1, 2]"))
    assert "3 of 9" in bips("run", "walk.toml", "--dry-run").out
    assert (project / "walk.zarr" / "zarr.json").read_bytes() == root


def test_a_dry_run_scales_its_trials_to_the_whole_sweep(tmp_path, monkeypatch):
    """On a clock that ticks a microsecond for each particle and step, the right answer is known.

    A block's own cost is that of 1250 particles.
    """
    clock, run_replicas = [0.0], worker.run_replicas

    def ticking(model, record, settings, *rest):
        blocks = blocks_of(settings, rest[-1])
        clock[0] += 1e-6 * sum(settings.N * len(block) + 1250 for block in blocks) * record.steps
        return run_replicas(model, record, settings, *rest)

    monkeypatch.setattr(worker, "run_replicas", ticking)
    monkeypatch.setattr(worker, "cpu_clock", lambda: clock[0])
    spec = {
        "replicas": 160,
        "model": {"name": "stochastic_volatility", "mu": -1.0, "rho": 0.9, "sigma": 0.3},
        "data": {"steps": 1000, "records": 3},
        "grid": {"N": [100, 10**6]},
    }
    found = estimate_cost(*load(spec, tmp_path / "s.zarr"), {}, retry_failed=False)
    assert found.cpu_seconds == pytest.approx(1e-6 * 160 * 3 * 1000 * (100 + 10**6), rel=0.02)
    assert found.store_bytes == pytest.approx(2 * 160 * 3 * 1000 * (2 * 8 + 8 + 8 + 4), rel=0.02)


def test_a_dry_run_reports_a_model_that_raises(project, bips):
    (project / "raise").touch()
    dry = bips("run", "walk.toml", "--dry-run")
    assert dry.code == 1
    assert "sigma=2: Walk.transition at step 2 raised ValueError" in dry.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run walk.toml --workers -1", "0 or more"),
        ("run walk.toml --workers 1 --cluster hpc.toml", "give only one"),
        ("run walk.toml --workers 1 --scheduler s.json --dry-run", "give only one"),
        ("run walk.toml --workers 0 --dashboard 8787", "leave the dashboard out"),
        ("run walk.toml --cluster absent.toml", "cannot read"),
        ("run walk.toml -o walk.py", "walk.py is not a bips store"),
        ("run walk.toml -o walk.py --dry-run", "walk.py is not a bips store"),
        ("run walk.toml -o .", "is not a bips store"),
        ("run walk.toml -o s3://bucket/walk.zarr", "not an address"),
        (f"run walk.toml -o {'x' * 300}", "File name too long"),
        ("status absent.zarr", "there is no such store"),
        ("status walk.toml", "is not a bips store"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_input_is_explained_and_makes_nothing(command, message, project, bips):
    before = set(project.iterdir())
    ended = bips(*command.split())
    assert ended.code in (1, 2)
    assert message in ended.err
    assert set(project.iterdir()) == before


def test_damage_that_only_the_closing_table_meets_is_explained(project, bips):
    text = (project / "walk.toml").read_text()
    (project / "walk.toml").write_text(text.replace("20_000", "[10, 20, 40]").replace("= 3", "= 40"))
    sweeps.run("walk.toml", workers=0)
    for name in ("estimate", "seconds"):
        chunk = next(project.glob(f"walk.zarr/{name}/c.*"))
        chunk.write_bytes(chunk.read_bytes()[:-1])
    for ended in (bips("run", "walk.toml", "--workers", "0"), bips("status", "walk.zarr")):
        assert ended.code in (1, 2)
        assert "--verify" in ended.err
    assert bips("run", "walk.toml", "--workers", "0", "--verify").code == 0
