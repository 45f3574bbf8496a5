"""The file in which a sweep keeps its finished points.

It is JSON Lines, only ever appended to: a header, then a line a point, each with a checksum. A
crash or a full disk can therefore spoil only the last line, which is then computed again.
"""

import json
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from experiments._records import FORMAT
from experiments._sweep._identity import Identity
from sim.model import ModelError

_KIND = "undershoot sweep"
OPENING = json.dumps({"kind": _KIND}).encode()[:-1]
_ELSEWHERE = "give another file, or delete this one to start again"
_RESTART = "start again (resume=False)"


def _checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, allow_nan=False).encode())


def _intact(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
        if isinstance(record, dict) and record.pop("crc32", None) == _checksum(record):
            return record
    except (ValueError, RecursionError):
        pass
    return None


class Store:
    """An open points file. ``points`` holds the last intact record of each point."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        self.header: dict[str, Any] | None = None
        self.points: dict[int, dict[str, Any]] = {}
        self.damaged = 0
        self._file = file
        file.seek(0)
        opening = file.read(len(OPENING))
        if not OPENING.startswith(opening):
            raise self._refusal("is not the points file of a sweep, and was left alone")
        *lines, torn = (opening + file.read()).split(b"\n")
        self._end = file.tell() - len(torn)
        if lines:
            self.header = self._header(lines[0])
        maker = self.header and self.header.get("version")
        for record in map(_intact, lines[1:]):
            if record is not None and isinstance(record.get("point"), int):
                self.points[record["point"]] = {"version": maker} | record
            else:
                self.damaged += 1

    def _header(self, line: bytes) -> dict[str, Any]:
        try:
            version = json.loads(line).get("format")
        except ValueError:
            version = FORMAT
        if version != FORMAT:
            raise self._refusal(f"has format {version}, but this version reads format {FORMAT}")
        header = _intact(line)
        if header is None:
            raise self._refusal("has a damaged first line, so its points cannot be trusted")
        return header

    def _refusal(self, problem: str) -> ModelError:
        return ModelError(f"{self.path} {problem}; {_ELSEWHERE}", "out")

    def begin(self, identity: Identity, resume: bool | None) -> None:
        """Start the file for this sweep, or refuse if its points may belong to another."""
        if resume is False:
            self.header, self.points, self.damaged, self._end = None, {}, 0, 0
        if self.header is not None:
            if difference := identity.difference(self.header):
                problem = f"{self.path} holds the results of a different {difference}"
                raise ModelError(f"{problem}; give another file, or {_RESTART}", "out")
            if not resume and (doubt := identity.doubt(self.header)):
                raise ModelError(
                    f"cannot tell whether the points in {self.path} are of this system, as "
                    f"{doubt}; keep them (resume=True) if nothing has changed, or {_RESTART}",
                    "out",
                )
        self._file.truncate(self._end)
        if self.header is None:
            self.add({"kind": _KIND, "format": FORMAT} | identity.header)

    def add(self, record: dict[str, Any]) -> None:
        """Append a record, and return once it is on the disk."""
        line = json.dumps(record | {"crc32": _checksum(record)}).encode() + b"\n"
        with writing(self.path):
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ModelError(
            f"{path} cannot be written ({error.strerror}); "
            "any points already saved are kept, and the same sweep resumes from them",
            "out",
        ) from None


@contextmanager
def opened(path: Path) -> Iterator[Store]:
    """The store at ``path``, locked against a second sweep."""
    if path.exists() and not path.is_file():
        raise ModelError(f"{path} is not an ordinary file", "out")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
    with file:
        _lock(path, file)
        yield Store(path, file)


def _lock(path: Path, file: BinaryIO) -> None:
    if sys.platform != "win32":
        import fcntl

        try:  # lockf, unlike flock, is not kept alive by forked workers that outlive a kill
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ModelError(f"{path} is in use by another sweep", "out") from None
        except OSError:
            pass  # some network drives have no locks
