"""Text files, whatever their encoding."""

from pathlib import Path


def read_text(path: Path, encoding: str | None = None) -> str:
    return path.read_bytes().decode(encoding or "utf-8-sig")
