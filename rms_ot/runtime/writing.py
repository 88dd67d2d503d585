"""Writing the user's files whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path


def write_all(contents: Mapping[str, bytes]) -> None:
    """Write every file beside its place, and only then move them all in."""
    staged: dict[Path, Path] = {}
    try:
        for output, data in contents.items():
            target = Path(os.path.realpath(output))
            draft = target.with_name(f".rms-ot-{secrets.token_hex(8)}.tmp")
            staged[draft] = target
            try:
                _write(draft, data, target)
            except OSError as error:
                raise OSError(error.errno, error.strerror, output) from error
        for draft, target in staged.items():
            os.replace(draft, target)
    finally:
        for draft in staged:
            with contextlib.suppress(OSError):
                draft.unlink()


def _write(draft: Path, data: bytes, target: Path) -> None:
    with open(draft, "xb") as file:
        with contextlib.suppress(OSError):  # no older file, or a disk without permissions
            shutil.copymode(target, draft)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
