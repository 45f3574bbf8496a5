"""Reading and writing scenario files."""

import codecs
import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from sim.model._description import keyed, word
from sim.model._errors import ModelError
from sim.model._network import Network, check_count
from sim.model._system import FORMAT, System

_LARGEST_FILE = 200_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CAPITAL_FLAG = re.compile(r"(=\s*)(true|false)\b", re.IGNORECASE)
_NODE_HEADER = re.compile(r"""^\[nodes\.("[^"\n]*"|'[^'\n]*'|[\w-]+)""", re.MULTILINE)
_TYPOGRAPHY = str.maketrans("“”‘’−\N{NO-BREAK SPACE}", "\"\"''- ")


def _decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:4]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:  # a node's name may hold more than ASCII
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.lstrip("\ufeff").removeprefix("ï»¿").replace("\r\n", "\n").replace("\r", "\n")


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. Left to itself, JSON drops the first of two values with one key."""
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ModelError(
            f"'{Counter(key for key, _ in pairs).most_common(1)[0][0]}' is given twice"
        )
    return table


def _parsed(text: str) -> object:
    as_json = text.lstrip().startswith("{")
    parse = partial(json.loads, object_pairs_hook=_once_each) if as_json else tomllib.loads
    if "nodes" in text.lower():  # names are kept to the letter, if the file is valid as it stands
        with suppress(json.JSONDecodeError, tomllib.TOMLDecodeError):
            if "nodes" in map(word, tables := parse(text)):
                return tables
    text = text.translate(_TYPOGRAPHY)
    return parse(text if as_json else _CAPITAL_FLAG.sub(lambda match: match[0].lower(), text))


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
    text = _decoded(raw)
    check_count(len(set(_NODE_HEADER.findall(text))))  # before the slow parser sees them all
    try:
        tables = _parsed(text)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path}: is not a valid scenario file: {error}") from None
    return keyed(tables)


def from_scenario(tables: Mapping[str, Any]) -> System | Network:
    """What a scenario's tables describe: a network if they have ``nodes``, and else a system."""
    return (Network if "nodes" in keyed(tables) else System).from_dict(tables)


def load(path: str | PathLike[str]) -> System | Network:
    """Read a scenario file.

    Parameters
    ----------
    path : str or path
        A TOML or JSON file.

    Returns
    -------
    System or Network
        A network if the file has ``nodes``.

    Examples
    --------
    >>> load("examples/eoq.toml").shortage
    'backorder'
    """
    return from_scenario(read_scenario(path))


def save(system: System | Network, path: str | PathLike[str]) -> None:
    """Write a scenario file, which `load` reads back as the same description.

    Parameters
    ----------
    system : System or Network
        It must hold no Python code, other than policies under `policy`.
    path : str or path
        JSON is written if the name ends in .json, and otherwise TOML.

    Examples
    --------
    >>> import tempfile
    >>> system = load("examples/eoq.toml")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(system, f"{folder}/copy.json")
    ...     load(f"{folder}/copy.json") == system
    True
    """
    if Path(path).suffix.lower() == ".json":
        text = json.dumps({"format": FORMAT} | system.to_dict(), indent=2) + "\n"
    else:
        text = system.to_toml()
    try:
        Path(path).write_text(text, encoding="utf-8")
    except OSError as error:
        raise ModelError(f"{path}: cannot be written ({error.strerror})") from None
