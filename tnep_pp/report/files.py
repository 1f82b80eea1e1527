"""Write files so that a failure leaves the old ones as they were."""

from __future__ import annotations

import tempfile
from pathlib import Path

from tnep_pp.errors import InputError


def write_files(folder: Path, contents: dict[str, bytes]) -> list[Path]:
    """No file is replaced until all are written in full."""
    paths = [folder / name for name in contents]
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} cannot be written: it is a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".tnep-pp-") as drafts:
            for name, content in contents.items():
                Path(drafts, name).write_bytes(content)
            for path in paths:
                Path(drafts, path.name).replace(path)
    except OSError as error:
        raise InputError(
            f"{paths[0] if len(paths) == 1 else folder} cannot be written: {error.strerror}"
        ) from error
    return paths
