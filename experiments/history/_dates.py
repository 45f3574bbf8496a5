"""Dates, times of day and period labels as people spell them."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from experiments.history._cells import Cell, Cells, Column, objects, text_of
from sim.model import ModelError

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 99)
    if name[:length] != "jui"
}
_CLOCK = re.compile(
    r"(?:^|[ tT,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([aApP])\.?[mM]\.?)?"
    r" ?(?:[zZ]|UTC|GMT|[A-Z]{1,3}T)? ?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|at)\b"
)
_COUNTED = re.compile(
    r"(?:week|wk|w|kw|cw|woche|semaine|semana|month|m|period|per|p|t|day|d|quarter|q|year|y)"
    r"[ ._-]*(\d{1,4})"
)
_AGO = re.compile(
    r"(?:[a-z]+[ _]?){0,2}[-−] ?(\d{1,4})|(\d{1,4})[ _]?[a-z]*[ _](?:ago|back|before|earlier)"
    r"|(?:lag|last|prev|previous|past)[ _]?(\d{1,4})"
)
_NOW = re.compile(r"(?:latest|newest|current|now|this|last)(?:[ _][a-z]+)?|[tmwpn]|0")
_MANY = 5000  # distinct cells, past which they are worth splitting in Arrow


class _Date(NamedTuple):
    year: int
    month: int
    day: int
    either_way: bool = False  # month and day stand in the order written, and may be swapped


def _words(text: str) -> list[str]:
    """The runs of digits and of letters in a date; none if it holds anything else."""
    text = re.sub("[年月日년월일]", " ", text.lower())
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    if len(text) > 40 or re.search(r"[^a-z0-9 ,./'_–-]|^-", text):
        return []
    return re.findall(r"[0-9]+|[a-z]+", _FILLER.sub(" ", text))


def _year(digits: str) -> int:
    return int(digits) + ((2000 if int(digits) < 69 else 1900) if len(digits) == 2 else 0)


@functools.lru_cache(maxsize=65536)
def _date(text: str) -> _Date | None:
    words = _words(text)
    # The shape has Y for four digits, n for one or two, b for a month's name, and other words.
    shape = " ".join(
        {4: "Y", 1: "n", 2: "n"}.get(len(word), "?")
        if word.isdigit()
        else ("b" if word in _MONTHS else word)
        for word in words
    )
    month = next((_MONTHS[word] for word in words if word in _MONTHS), 0)
    digits = [word for word in words if word.isdigit()]
    if shape in ("Y n n", "Y n", "Y m n", "n Y"):
        if len(words) == 2 and re.search(r"\d[.,]\d", text) and text.isascii():
            return None  # 2012.5 is a number
        year, month, day = [*map(int, digits[:: -1 if shape == "n Y" else 1]), 1][:3]
        found = _Date(year, month, day)
    elif shape in ("n n Y", "n n n") and len(digits[2]) > 1:
        found = _Date(_year(digits[2]), int(digits[0]), int(digits[1]), True)
    elif shape in ("n b Y", "n b n", "b n Y", "b n n"):
        found = _Date(_year(digits[1]), month, int(digits[0]))
    elif shape in ("Y b n", "Y b", "b Y", "b n", "n b"):
        found = _Date(_year(digits[0]), month, int(digits[1]) if shape == "Y b n" else 1)
    elif shape in ("Y q n", "q n Y", "q n n"):
        years, quarter = digits[:: 1 if shape == "Y q n" else -1]
        found = _Date(_year(years), 3 * int(quarter) - 2, 1)
    elif re.fullmatch(r"Y (w|wk|week|kw) n|(w|wk|week|kw) n Y", shape):
        years, week = digits[:: 1 if shape[0] == "Y" else -1]
        try:
            monday = datetime.date.fromisocalendar(int(years), int(week), 1)
        except ValueError:
            return None
        found = _Date(monday.year, monday.month, monday.day)
    else:
        return None
    return found if _day(found, False) or _day(found, True) else None


def _day(date: _Date, day_first: bool) -> datetime.date | None:
    month, day = (date.day, date.month) if date.either_way and day_first else date[1:3]
    try:
        return datetime.date(date.year, month, day) if 1800 <= date.year <= 2200 else None
    except ValueError:
        return None


def _split(cell: Cell) -> tuple[str, float | None]:
    """The text before a time of day, and that time in seconds."""
    text = text_of(cell)
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    clock = _CLOCK.search(text) if ":" in text and len(text) < 80 else None
    if clock is None or int(clock[1]) > 24 or int(clock[2]) > 59:
        return text, None
    hour = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
    seconds = float((clock[3] or "0").replace(",", "."))
    return text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + seconds


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date, with or without a time of day."""
    return isinstance(cell, str) and _date(_split(cell)[0]) is not None


def time_of_day(cell: Cell) -> float | None:
    """Seconds after midnight, where a cell holds a time and no date."""
    rest, seconds = _split(cell)
    return None if rest else seconds


def month_number(cell: Cell) -> int | None:
    """The number of the month that a cell names."""
    words = _words(text_of(cell))
    return _MONTHS.get(words[0]) if len(words) == 1 else None


def period_number(cell: Cell) -> int | None:
    """The number in a label such as "week 7" or "P12"."""
    found = _COUNTED.fullmatch(text_of(cell).lower())
    return int(found[1]) if found else None


def periods_ago(cell: Cell) -> int | None:
    """How far back a label such as "latest", "t-2" or "3 months ago" lies."""
    text = text_of(cell).lower()
    if found := _AGO.fullmatch(text):
        return int(next(filter(None, found.groups())))
    return 0 if _NOW.fullmatch(text) else None


def spelled_out(cell: Cell) -> Cell:
    """20240131 or 202401 as a date with dashes; anything else as it is."""
    found = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)?(?:\.0)?", text_of(cell))
    dashed = "-".join(filter(None, found.groups())) if found else ""
    return dashed if is_date(dashed) else cell


def as_weeks(labels: Cells) -> Cells:
    """Labels such as 2024-07 or 202407 as weeks, if others run on from 13 as no month does."""
    form = re.compile(r"((?:19|20)\d\d)[ _/.-]?([0-4]\d|5[0-3])")
    found = [form.fullmatch(text_of(label)) for label in labels]
    late = {match[2] for match in found if match and int(match[2]) > 12}
    if len(late) < 2:
        return labels
    pairs = zip(found, labels, strict=True)
    return objects(f"{match[1]}-W{match[2]}" if match else label for match, label in pairs)


def lack_years(cells: Cells) -> bool:
    """Whether labels such as 05-Jan count days, where Jan-05 alone would be a month of 2005."""
    words = [_words(text_of(cell)) for cell in pd.unique(cells)[:400] if is_date(cell)]
    pairs = [sorted(pair) for pair in words if len(pair) == 2]  # digits sort before letters
    if not pairs or not all(name in _MONTHS and n.isdigit() and int(n) <= 31 for n, name in pairs):
        return False
    numbers, months = (len(set(part)) for part in zip(*pairs, strict=True))
    return numbers >= 28 or numbers > months < 12


def parse_dates(
    column: Column, day_first: bool | None, others: Callable[[], Cells], notes: list[str]
) -> NDArray[Any]:
    """The cells as datetime64, with NaT for what is no date.

    `others` gives more cells of the file, whose dates may tell day from month where these do not.
    """
    if column.in_arrow and (moments := _iso_moments(column.distinct)) is not None:
        return column.spread(moments)
    texts, clock = _days_and_clocks(column)
    dates = {text: date for text in texts.values if (date := _date(text))}
    doubtful = {text: date for text, date in dates.items() if date.either_way}
    if day_first is None and doubtful:
        day_first = _day_comes_first(doubtful, others)
        notes.append(f"Dates have the {'day' if day_first else 'month'} first.")
    days = {text: _day(date, bool(day_first)) for text, date in dates.items()}
    midnight = np.array([days.get(text) for text in texts.values], dtype="datetime64[D]")
    return column.spread(texts.spread(midnight) + clock)


def _iso_moments(text: Any) -> NDArray[Any] | None:
    """All at once, if every cell is a date like 2024-01-31 08:15."""
    if len(text) and text[0].as_py().endswith("Z"):
        text = pc.utf8_rtrim(text, "Z")
    try:
        text[:1].cast(pa.timestamp("us"))  # failing is slow, so try one cell first
        moments = np.asarray(text.cast(pa.timestamp("us")))
    except pa.ArrowInvalid:
        return None
    usual = np.all((moments >= np.datetime64("1800")) & (moments < np.datetime64("2201")))
    return moments if usual else None


def _days_and_clocks(column: Column) -> tuple[Column, NDArray[Any]]:
    """For each distinct cell, the text of its day and its time of day."""
    if column.in_arrow and len(column.distinct) > _MANY:
        # Moments are many, but their days and their times of day are few.
        text = column.distinct
        if re.search(r"\dT\d", text[0].as_py()):
            text = pc.replace_substring(text, "T", " ")
        halves = pc.split_pattern(text, " ", max_splits=1)
        if pc.min(pc.list_value_length(halves)).as_py() == 2:
            days, clocks = (Column.of_arrow(pc.list_element(halves, k)) for k in (0, 1))
            del halves
            first_day = pc.binary_join_element_wise("1970-01-01", clocks.distinct, " ")
            if (moments := _iso_moments(first_day)) is not None:
                return days, clocks.spread(moments - np.datetime64("1970"))
            if None not in (seconds := list(map(time_of_day, clocks.values))):
                return days, clocks.spread(_microseconds(seconds))
    parts = [_split(cell) for cell in column.values]
    days = Column.of(objects(text for text, _ in parts))
    return days, _microseconds([seconds for _, seconds in parts])


def _microseconds(seconds: list[float | None]) -> NDArray[Any]:
    return np.array([round(1e6 * (each or 0)) for each in seconds], "timedelta64[us]")


def _day_comes_first(dates: dict[str, _Date], others: Callable[[], Cells]) -> bool:
    _refuse_leading_years(dates)

    def elsewhere() -> list[_Date]:
        found = (_date(_split(cell)[0]) for cell in others() if isinstance(cell, str))
        return [date for date in found if date and date.either_way]

    for further in (False, True):
        evidence = elsewhere() if further else list(dates.values())
        leading = sum(date.month > 12 for date in evidence)
        trailing = sum(date.day > 12 for date in evidence)
        if leading or trailing:  # dates that disagree with the majority are refused by row
            return leading > trailing
    example = next((text for text, date in dates.items() if date.month != date.day), None)
    if example is None:
        return True
    raise ModelError(
        f"history: cannot tell the day from the month in dates such as {example!r}; "
        "give --day-first or --month-first (day_first= in Python)"
    )


def _refuse_leading_years(dates: dict[str, _Date]) -> None:
    """24-01-31 is also a valid date of 2031, but such a reading scatters over the years."""
    short = [date for text, date in dates.items() if not re.search(r"\d{4}", text)]
    years = {date.year % 100 for date in short}
    if len(years) > 2 * len({date.month for date in short}) and max(years) <= 31:
        raise ModelError(
            f"history: dates such as {next(iter(dates))!r} may start with the year; write years "
            "in four digits, or give --day-first or --month-first if the year is last"
        )
