"""Whether a file has changed."""

from pathlib import Path


def signature(path: Path) -> tuple[int, int, int] | None:
    """It changes when the file does, and is None while there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
