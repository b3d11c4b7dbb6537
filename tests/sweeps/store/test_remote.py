"""Stores at a URL, served on loopback."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import xarray as xr
from typer.testing import CliRunner

import sweeps
from sweeps.cli import app


class Files(SimpleHTTPRequestHandler):
    def send_head(self):
        if self.server.broken and self.server.broken in self.path:
            return self.send_error(503)
        return super().send_head()

    def list_directory(self, path):
        return super().list_directory(path) if self.server.lists else self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=tmp_path)) as server:
        server.lists, server.broken, server.url = False, "", f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(("lists", "form"), [(True, "{}"), (False, "{}/"), (False, "simplecache::{}")])
def test_a_half_finished_store_reads_as_it_does_from_disk(spec, run, server, small_chunks, lists, form):
    server.lists = lists
    local = run(spec(replicas=12), part="1/2")
    xr.testing.assert_identical(sweeps.open(form.format(f"{server.url}/s.zarr")).load(), local)


def test_a_report_from_a_url_has_the_same_numbers(spec, run, store, server):
    run(spec(replicas=50, grid={"N": [10, 40]}, output={"theory": True}))
    url = f"{server.url}/s.zarr"
    local, remote = (
        CliRunner().invoke(app, ["report", place, "--json"]).stdout for place in (str(store), url)
    )
    assert json.loads(local)["checks"]
    assert remote == local.replace(str(store), url)


def test_a_servers_fault_is_an_error_and_never_a_blank(spec, run, server, tmp_path):
    run(spec())
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "zarr.json").write_text("<html>Sign in</html>")
    server.broken = "estimate/c"
    with pytest.raises(sweeps.SweepError, match=r"estimate/c.*cannot be read \(503"):
        sweeps.open(f"{server.url}/s.zarr").load()
    for url, message in [
        (f"{server.url}/absent.zarr", "no such store"),
        (f"{server.url}/other", "not a bips store"),
        ("nosuchprotocol://x.zarr", "cannot be read .*not known"),
    ]:
        with pytest.raises(sweeps.SweepError, match=message):
            sweeps.open(url)


@pytest.mark.parametrize("cache", ["simplecache", "filecache", "blockcache"])
@pytest.mark.parametrize("broken", ["/estimate/c", "/status/c"])
def test_a_cache_hides_no_fault_of_the_server(spec, run, server, cache, broken):
    run(spec())
    server.broken = broken
    with pytest.raises(sweeps.SweepError, match=r"cannot be read \(503"):
        sweeps.open(f"{cache}::{server.url}/s.zarr").load()


@pytest.mark.parametrize("name", ["log_likelihood", "exact", "N", "step"])
def test_a_chunk_that_a_copy_lacks_is_an_error_and_never_a_blank(spec, run, store, server, name):
    run(spec(grid={"N": [8]}, output={"theory": True}))
    next((store / name).glob("c*")).unlink()
    for place in (store, f"{server.url}/s.zarr"):
        with pytest.raises(sweeps.SweepError, match=f"{name}/c.* is missing"):
            sweeps.open(place).load()


@pytest.mark.parametrize(
    "url",
    [
        "simplecache::s3://bucket/x.zarr",
        Path("simplecache::s3://bucket/x.zarr"),
        "zip::x.zip",
        "git+ssh://host/x.zarr",
        "file:///x.zarr",
    ],
)
def test_no_url_is_written_to_or_taken_for_a_folder(spec, run, tmp_path, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sweeps.SweepError, match="not an address"):
        run(spec(), url)
    assert not list(tmp_path.iterdir())
