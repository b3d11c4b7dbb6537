import pytest

from sweeps.data import read_file


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as data.csv, and read the file."""

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, **options)

    return read
