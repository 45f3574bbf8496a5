"""Summaries as plain text.

A table that is too wide has its words wrapped, and then continues below with its first columns
repeated. A figure is never cut or broken, which is why rich's tables are not used.
"""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import TextIO

from experiments.cli._spelling import as_typed
from experiments.report._summary import Summary, Table

_GAP = 2
_LEAST_WRAP = 12
_COLOURS = {"good": "32", "bad": "1;31", "open": "1;33", "heading": "1"}
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def write(text: str, stream: TextIO | None) -> None:
    """Write at once. If the reader has left, carry on, so files and the exit status still count."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        with open(os.devnull, "w") as nowhere:  # or Python fails again in its last flush
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError) and stream is not sys.stderr:
            raise OSError(f"standard output cannot be written ({error.strerror})") from None


def say(message: str) -> None:
    """A line on standard error, with the library's keywords spelt as flags."""
    text = _inert(as_typed(message))
    wrapped = sys.stderr is not None and sys.stderr.isatty()
    write((_paragraph(text, _width(), "  ") if wrapped else text) + "\n", sys.stderr)


def show(summary: Summary) -> None:
    width = _width()
    terminal = sys.stdout is not None and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    coloured = terminal and os.name != "nt" and not os.environ.get("NO_COLOR")
    blocks = [[_paragraph(_inert(line), width) for line in summary.lead]]
    for table in summary.tables:
        lines = [_paint(_paragraph(_inert(table.title), width), "heading", coloured)]
        lines = lines * bool(table.title) + table_lines(table, width, coloured)
        notes = [_paragraph(_inert(note), width, "  ") for note in table.notes]
        blocks += [lines, notes]
    if summary.finding:
        blocks.append([_paint(_paragraph(_inert(summary.finding), width), "heading", coloured)])
    write("\n\n".join("\n".join(block) for block in blocks if block) + "\n", sys.stdout)


def table_lines(table: Table, width: int, coloured: bool = False) -> list[str]:
    from rich.cells import cell_len

    rows = [[_inert(cell) for cell in row] for row in table.rows]
    headings = [_inert(heading) for heading in table.headings]
    natural, least = [], []
    for k, heading in enumerate(headings):
        cells = {row[k] for row in rows}
        longest = max(map(cell_len, cells), default=0)
        natural.append(max(longest, cell_len(heading)))
        if table.holds_words(k):
            words = (cell_len(word) for cell in cells for word in cell.split(" "))
            longest = max([min(longest // 2 + 1, longest, _LEAST_WRAP), *words])
        least.append(max([longest, *map(cell_len, heading.split(" "))]))

    def laid_out(row: Sequence[str], widths: dict[int, int], heading: bool) -> Iterator[str]:
        parts = {
            k: [row[k]] if cell_len(row[k]) <= room else _wrap(row[k], room)
            for k, room in widths.items()
        }
        height = max(map(len, parts.values()))
        for line in range(height):
            cells = []
            for k, room in widths.items():
                place = line - (height - len(parts[k]) if heading else 0)
                text = parts[k][place] if 0 <= place < len(parts[k]) else ""
                blank = " " * (room - cell_len(text))
                text = _paint(text, "heading" if heading else table.tone(k, text), coloured)
                cells.append(text + blank if table.holds_words(k) else blank + text)
            yield (" " * _GAP).join(cells).rstrip()

    lines: list[str] = []
    for columns in _panels(least, table.keys, width):
        widths = _fitted(table, {k: natural[k] for k in columns}, least, width)
        continued = bool(lines)
        lines += [""] * continued
        lines += laid_out(headings, widths, heading=True)
        lines.append((" " * _GAP).join("-" * room for room in widths.values()))
        for row in rows:
            if not continued or any(row[k] for k in columns[table.keys :]):
                lines += laid_out(row, widths, heading=False)
    return lines


def _panels(least: list[int], keys: int, width: int) -> list[list[int]]:
    """Groups of columns that each fit the width. Each starts with the key columns."""
    if sum(least[:keys]) > 0.75 * width:  # a panel for each column would read worse than long lines
        return [list(range(len(least)))]
    panels = [list(range(keys))]
    for column in range(keys, len(least)):
        needed = sum(least[k] + _GAP for k in panels[-1]) + least[column]
        if needed > width and len(panels[-1]) > keys:
            panels.append(list(range(keys)))
        panels[-1].append(column)
    return panels


def _fitted(table: Table, widths: dict[int, int], least: list[int], width: int) -> dict[int, int]:
    """Narrow the columns until they fit: the headings of figures, then words, and the keys last."""
    widths = {k: max(min(room, width), least[k]) for k, room in widths.items()}
    if sum(widths.values()) + _GAP * (len(widths) - 1) > width:
        widths = {k: room if table.holds_words(k) else least[k] for k, room in widths.items()}
    for _ in range(sum(widths.values()) + _GAP * (len(widths) - 1) - width):
        if loose := [k for k in widths if widths[k] > least[k]]:
            widths[max(loose, key=lambda k: (k >= table.keys, widths[k]))] -= 1
    return widths


def _width() -> int:
    return max(shutil.get_terminal_size((80, 24)).columns, 20)


def _inert(text: str) -> str:
    """Spell out control characters, so that a file's text cannot steer the terminal."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _paragraph(text: str, width: int, indent: str = "") -> str:
    return "\n".join(_wrap(text, width, indent))


def _paint(text: str, tone: str, coloured: bool) -> str:
    return f"\x1b[{_COLOURS[tone]}m{text}\x1b[0m" if coloured and tone and text else text
