"""Files that the commands write: checked before the run, and written whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from sim.model import ModelError


def check_target(path: Path, field: str, endings: Sequence[str], source: Path | None) -> None:
    if os.path.exists(path) and source and os.path.exists(source) and path.samefile(source):
        raise ModelError(f"{path} is the input, which would be overwritten", field)
    if os.path.isdir(path):
        raise ModelError(f"{path} is a folder; name a file", field)
    if path.suffix.lower() not in endings:
        listed = " or ".join(filter(None, (", ".join(endings[:-1]), endings[-1])))
        raise ModelError(f"{path} should end in {listed}", field)
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise ModelError(f"{path} is read-only", field)
    except OSError as error:
        raise ModelError(f"{path} cannot be written ({error.strerror})", field) from None
    check_folder(Path(os.path.realpath(path)).parent if path.is_symlink() else path.parent, field)


def check_folder(folder: Path, field: str) -> None:
    if not os.path.isdir(folder):
        raise ModelError(f"there is no folder {folder}", field)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ModelError(f"nothing can be written in {folder} ({error.strerror})", field) from None


def save(path: Path, content: str | bytes) -> None:
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        if target.exists() and not target.is_file():  # a pipe or a device must stay one
            target.write_bytes(data)
            return
        draft.write_bytes(data)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise ModelError(f"{path} cannot be written ({error.strerror})") from None
    finally:
        draft.unlink(missing_ok=True)
