"""The TLS settings of the clusters that we start: one throwaway certificate for a run, or none."""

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


def read_keys(folder: Path) -> Security:
    """Each end of a connection shows this certificate, and trusts no other."""
    certificate, key = str(folder / CERTIFICATE), str(folder / KEY)
    files = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
    return Security(require_encryption=True, **files)


def plaintext() -> Security:
    """No TLS, whatever Dask's configuration says about some other cluster."""
    return Security(require_encryption=False, tls_ca_file=None)
