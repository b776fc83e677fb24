"""Calendar dates as people write them, and the file's own scale of time.

A date is held as a number of days. Whether 03/04/2021 is in March or in April depends on the rest
of its column, so a whole column is read at once.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Floats

DAYS_IN_A_YEAR = 365.25
_EPOCH = datetime.datetime(1970, 1, 1)
_YEAR_FIRST = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[1-3]\d)|(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_WEEK = re.compile(r"(\d{4})-?W(\d\d)")
_CLOCK = re.compile(r"(.+?)[T ]([01]?\d|2[0-3]):([0-5]\d)(?::\d\d(?:\.\d+)?)?(?:Z|[+-]00:?00)?")
_MONTHS = "january february march april may june july august september october november december"
_WITH_A_NAME = re.compile(r"(?:(\d\d?)[ .-]*([a-z]{3,9})|([a-z]{3,9})[ .-]*(\d\d?))[ ,.-]+(\d{4})")


def _parts(cell: str) -> tuple[int, int, int, str, float] | None:
    """Return the year, two more numbers, the mark if those may be in either order, and the time."""
    clock = _CLOCK.fullmatch(cell)
    cell, hours = (clock[1], int(clock[2]) + int(clock[3]) / 60) if clock else (cell, 0.0)
    if found := _YEAR_FIRST.fullmatch(cell):
        year, month, day = map(int, filter(None, found.groups()))
        return year, month, day, "", hours
    if found := _YEAR_LAST.fullmatch(cell):
        return int(found[4]), int(found[3]), int(found[1]), found[2], hours
    if found := _WEEK.fullmatch(cell):  # a week's samples lie at its middle
        with suppress(ValueError):
            return (
                *datetime.date.fromisocalendar(int(found[1]), int(found[2]), 4).timetuple()[:3],
                "",
                0.0,
            )
    if found := _WITH_A_NAME.fullmatch(cell.lower()):
        for month, name in enumerate(_MONTHS.split(), 1):
            if name.startswith(found[2] or found[3]):
                return int(found[5]), month, int(found[1] or found[4]), "", hours
    return None


def looks_like_date(cell: str) -> bool:
    """Return whether a cell has the form of a date, even of one that does not exist."""
    return len(cell) > 6 and _parts(cell) is not None


def read_dates(places: Mapping[str, str]) -> tuple[dict[str, float], list[str]]:
    """Return the days since 1970 for some cells, each given with its place, and any note."""
    parsed = {}
    for cell, place in places.items():
        if (parts := _parts(cell)) is None:
            raise ValueError(
                f"{place}: {cell!r:.40} is not a whole date; write it as 2021-03-18, or for plain "
                "numbers name the column day, week or year"
            )
        parsed[cell] = parts
    open_ = {cell: parts for cell, parts in parsed.items() if parts[3]}
    day_first, month_first = (
        [c for c, parts in open_.items() if parts[1:3][k] > 12] for k in (1, 0)
    )
    if day_first and month_first:
        raise ValueError(
            f"{places[day_first[0]]}: {day_first[0]!r} has the day first, but {month_first[0]!r} "
            "has the month first; write all dates as 2021-03-18"
        )
    # With points, the day comes first in every country.
    unsure = [cell for cell, parts in open_.items() if parts[1] != parts[2] and parts[3] != "."]
    if unsure and not day_first + month_first:
        raise ValueError(
            f"{places[unsure[0]]}: in {unsure[0]!r} the day and the month could be swapped, and no "
            "other date shows which is which; write the dates as 2021-03-18"
        )
    days = {}
    for cell, (year, month, day, mark, hours) in parsed.items():
        try:
            date = datetime.datetime(
                year, *((day, month) if mark and month_first else (month, day))
            )
        except ValueError:
            raise ValueError(
                f"{places[cell]}: {cell!r:.40} is no date of the calendar; correct it"
            ) from None
        days[cell] = (date - _EPOCH).days + hours / 24
    shown = [*day_first, *month_first, *open_][:1]
    order = "month before the day" if month_first else "day before the month"
    return days, [f"dates such as {cell!r} are read with the {order}" for cell in shown]


def date_text(days: float) -> str:
    """Return a date in ISO form, with its time if that is not midnight."""
    return (_EPOCH + datetime.timedelta(days)).isoformat(" ", "minutes").removesuffix(" 00:00")


class TimeScale(NamedTuple):
    """A file's own times, as origin + per_generation * generations. The `name` is as in `TIMES`."""

    name: str = "generations"
    origin: float = 0.0
    per_generation: float = 1.0

    def times(self, generations: Floats) -> Any:
        """Return some generations on this scale. Dates are NumPy's datetime64."""
        times = self.origin + self.per_generation * generations
        return np.rint(times * 86400).astype("datetime64[s]") if self.name == "dates" else times

    @property
    def label(self) -> str:
        """The name of an axis."""
        return {"dates": "Date", "years": "Year"}.get(
            self.name, f"Time ({self.name.replace('_', ' ')})"
        )
