"""Files that the commands write: checked before the run, and written whole or not at all."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import sim
from experiments._files import write_whole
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
    try:
        write_whole(path, content)
    except OSError as error:
        raise ModelError(f"{path} cannot be written ({error.strerror})") from None


def save_scenario(path: Path, system: sim.System | sim.Network) -> None:
    """`sim.save` writes in place, so that a failure would leave half a file."""
    with tempfile.TemporaryDirectory() as folder:
        sim.save(system, draft := Path(folder, path.name))
        save(path, draft.read_bytes())
