"""TLS for the clusters that we start, which Dask leaves off: one throwaway certificate for a run."""

from pathlib import Path

from distributed import Security

CERTIFICATE, KEY = "certificate.pem", "key.pem"


def write_keys(folder: Path) -> None:
    """Make a certificate and its key, in a new folder that only this user can read."""
    made = Security.temporary()
    folder.mkdir(mode=0o700)
    for name, text in [(CERTIFICATE, made.tls_worker_cert), (KEY, made.tls_worker_key)]:
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(text)


def read_keys(folder: Path | None) -> Security:
    """Each end shows this certificate and trusts no other. With none, no TLS, whatever Dask is set to."""
    if folder is None:
        return Security(require_encryption=False, tls_ca_file=None)
    certificate, key = str(folder / CERTIFICATE), str(folder / KEY)
    files = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return Security(require_encryption=True, **files)
