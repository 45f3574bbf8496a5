"""Reading and writing scenario files."""

import codecs
import json
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from sim.model._description import keyed
from sim.model._errors import ModelError
from sim.model._system import FORMAT, System

_LARGEST_FILE = 200_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CAPITAL_FLAG = re.compile(r"(=\s*)(true|false)\b", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("“”‘’−\N{NO-BREAK SPACE}", "\"\"''- ")


def _decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:4]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Only comments can hold more than ASCII, so a legacy code page loses nothing.
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_TYPOGRAPHY)


def _parsed(text: str) -> object:
    if text.lstrip().startswith("{"):
        return json.loads(text)
    return tomllib.loads(_CAPITAL_FLAG.sub(lambda match: match[0].lower(), text))


def read_scenario(path: str | PathLike[str]) -> dict[str, Any]:
    """The tables of a TOML or JSON scenario file, unchecked."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except FileNotFoundError:
        raise ModelError(f"{path}: no such file") from None
    except OSError as error:
        raise ModelError(f"{path}: cannot be read ({error.strerror})") from None
    if len(raw) > _LARGEST_FILE:
        raise ModelError(f"{path}: is over 200 MB, too large for a scenario")
    try:
        tables = _parsed(_decoded(raw))
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path}: is not a valid scenario file: {error}") from None
    return keyed(tables)


def load(path: str | PathLike[str]) -> System:
    """The system in a TOML or JSON scenario file."""
    return System.from_dict(read_scenario(path))


def save(system: System, path: str | PathLike[str]) -> None:
    """Write a scenario file: JSON if the name ends in .json, otherwise TOML."""
    if Path(path).suffix.lower() == ".json":
        text = json.dumps({"format": FORMAT} | system.to_dict(), indent=2) + "\n"
    else:
        text = system.to_toml()
    try:
        Path(path).write_text(text, encoding="utf-8")
    except OSError as error:
        raise ModelError(f"{path}: cannot be written ({error.strerror})") from None
