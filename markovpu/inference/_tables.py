"""Counts in a table with a header: a row for each sample (tidy), or for each locus (wide)."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np

from markovpu._core import checks
from markovpu._files.source import Source
from markovpu._files.table import Entry, TableReader, has_header
from markovpu._files.table_header import MISSING
from markovpu.inference._calendar import read_dates
from markovpu.inference._columns import (
    CALENDAR,
    CALENDAR_COLUMNS,
    COLUMNS,
    EXAMPLE,
    TIMES,
    VARIANT,
    VARIANT_COLUMNS,
    is_id,
    is_numbered,
)
from markovpu.inference._formats import Design, Format, Locus, Sample, checked_sample

_TOTAL = re.compile(r"(grand |sub)?totals?:?", re.IGNORECASE)
#: Weeks above the first are such as 202101, and a fall by the second is a new year.
_YEAR_AND_WEEK, _NEW_YEAR = 190_000, 35
_DETAILS = ("chromosome", "position")
#: What files write for a site that has no name. The others may be names: NA is a gene of influenza.
_NO_NAME = frozenset({".", "-", "?"})


def table_format(source: Source, design: Design, decimal: str | None) -> Format:
    """Return the format of a table, which its header shows."""
    columns = CALENDAR_COLUMNS if design.in_days else COLUMNS
    columns = columns if design.allele is None else VARIANT_COLUMNS
    if not has_header(source, columns):
        raise ValueError(
            "it is neither a sync file nor in WFABC's format, and no row is a header; a table "
            f"needs a header and the time of each sample, as in {EXAMPLE}"
        )
    reader = TableReader(source, columns, decimal=decimal)
    if design.allele is not None:
        return _Variants(reader, design)
    names = set(reader.blocks[0].named.values())
    is_wide = "count" not in names and any(map(is_numbered, names))
    return (_Wide if is_wide else _Tidy)(reader, design)


class _Table(Format):
    def __init__(self, reader: TableReader, design: Design) -> None:
        self._reader, self._design, self._header = reader, design, reader.blocks[0]
        #: The index of each known column.
        self._columns = {name: index for index, name in self._header.named.items()}
        self._details = [name for name in _DETAILS if name in self._columns]
        #: Whether a column names the loci.
        self._has_names = "locus" in self._columns
        self._notes: list[str] = []

    @property
    def notes(self) -> list[str]:
        return [self.counted, *self._notes, *self._reader.notes]

    def _entries(self) -> Iterator[Entry]:
        header = self._header
        for entry in self._reader:
            if entry.problem:
                raise ValueError(entry.problem)
            if entry.block and entry.block is not header:
                header = entry.block
                if odd := {*header.named.values()} ^ {*self._columns}:
                    raise ValueError(
                        f"the headers in rows {self._header.number} and {header.number} differ in "
                        f"{', '.join(sorted(odd))}; give all the rows the same columns"
                    )
            yield entry

    def _filled(self, entry: Entry, name: str) -> Any:
        if name not in entry.given:
            raise ValueError(f"{entry.place_of(name)}: the cell is blank; fill it in every row")
        return entry.given[name]

    def _name(self, entry: Entry) -> str | None:
        """Return the name of a row's locus, if the table has a column that gives one."""
        name, has_positions = entry.given.get("locus"), "position" in self._columns
        is_unnamed = name is None or name in _NO_NAME or (has_positions and name in MISSING)
        if self._has_names and not is_unnamed:
            if _TOTAL.fullmatch(name := str(name)):
                raise ValueError(
                    f"{entry.place_of('locus')}: {name!r} looks like a row of totals; remove the "
                    "row, or rename the locus"
                )
            return name
        if self._has_names and not (has_positions and "position" in entry.given):
            self._filled(entry, "locus")
            if self.gathers:
                raise ValueError(
                    f"{entry.place_of('locus')}: {name!r} is no name, so its site cannot be told "
                    "from others; name each locus, or add the columns chromosome and position"
                )
            return str(name)
        if has_positions:
            return ":".join(str(self._filled(entry, name)) for name in self._details)
        return None

    def _site(self, entry: Entry) -> dict[str, Any]:
        return {name: entry.given.get(name) for name in self._details}


def _sample(entry: Entry, count: str, size: str) -> tuple[int, int]:
    k, n = entry.given.get(count), entry.given.get(size)
    if type(k) is int and type(n) is int and 0 <= k <= n < 10**9:  # finding the places is slow
        return k, n
    return checked_sample(k, n, entry.place_of(count), entry.place_of(size))


class _Tidy(_Table):
    gathers = True

    def __init__(self, reader: TableReader, design: Design) -> None:
        super().__init__(reader, design)
        where = f"row {self._header.number}"
        self._check_counts(where)
        self._times = [name for name in (*TIMES, *CALENDAR) if name in self._columns]
        if len(self._times) != 1 and self._times != ["first_date", "last_date"]:
            found = " and ".join(repr(self._header.cells[self._columns[s]]) for s in self._times)
            raise ValueError(
                f"{where} has {found or 'no column'} for the time; name exactly one column "
                "generation, generations_ago, year, years_ago, date, day or week"
            )
        design.refuse_times(f"its column {self._header.cells[self._columns[self._times[0]]]!r}")
        self.scale = self._times[0]
        self._days = self._read_dates()
        if design.replicates is not None:
            raise ValueError(
                "it has a row for each sample; give replicates as a column 'replicate'"
            )
        if self._has_names and is_id(header := self._header.cells[self._columns["locus"]]):
            self._check_ids(header)

    def _check_counts(self, where: str) -> None:
        for name in ("count", "sample_size"):
            if name not in self._columns:
                raise ValueError(
                    f"{where} has no column {name}; name the columns as in {EXAMPLE}. If it has a "
                    "column for each variant, name the one to count as allele (--allele)"
                )
        self.counted = (
            f"the allele of the column {self._header.cells[self._columns['count']]!r} is counted"
        )

    def _counts(self, entry: Entry) -> tuple[int, int]:
        return _sample(entry, "count", "sample_size")

    def _read_dates(self) -> dict[str, float]:
        """Return the day of each date, if the times are dates; the scale then says so."""
        first = next(self._entries()).given.get(self.scale)
        if self.scale in TIMES and not isinstance(first, str):
            return {}
        places: dict[str, str] = {}
        latest, are_dates = dict[Any, float](), isinstance(first, str)
        for entry in self._entries():
            for name in self._times if are_dates else ():
                if (cell := str(self._filled(entry, name))) not in places:
                    places[cell] = entry.place_of(name)
            if not are_dates and self.scale == "weeks":
                series, week = (self._name(entry), entry.given.get("replicate")), self._time(entry)
                if week > _YEAR_AND_WEEK or latest.get(series, week) - week > _NEW_YEAR:
                    raise ValueError(
                        f"{entry.place_of('weeks')}: these weeks start again in each year; count "
                        "them on, or write them with their year, as in 2021-W01"
                    )
                latest[series] = week
        days, notes = read_dates(places)
        self.scale = "dates" if are_dates else self.scale
        self._notes += notes + ["each sample lies midway between its two dates"] * (
            len(self._times) - 1
        )
        return days

    def _time(self, entry: Entry) -> float:
        time = self._filled(entry, self._times[0])
        if self.scale == "dates":
            first, last = (self._days[str(entry.given[self._times[k]])] for k in (0, -1))
            if last < first:
                raise ValueError(
                    f"{entry.place}: its last date comes before its first; correct them"
                )
            return (first + last) / 2
        if isinstance(time, str) and not time.isdecimal():
            raise ValueError(
                f"{entry.place_of(self._times[0])}: {time!r:.40} is a date, but the first time is "
                "a plain number; give all the times in one form"
            )
        return float(time)

    def _check_ids(self, header: str) -> None:
        """Set aside a column ID that names individuals or samples: each has only one time."""
        times: dict[Any, Any] = {}
        resampled, are_individuals = set(), True
        for entry in self._entries():
            name, time = entry.given.get("locus"), entry.given.get(self._times[0])
            if times.setdefault(name, time) != time:
                resampled.add(name)
            are_individuals &= self._counts(entry)[1] <= 2
            if resampled and not are_individuals:
                return
        # A few individuals may have been caught twice.
        if len({*times.values()}) < 2 or 2 * len(resampled) >= len(times):
            return
        doubt = f"{'nearly ' * bool(resampled)}every {header} is sampled at only one time"
        if not are_individuals and "position" not in self._columns:
            self.doubt = (
                f"{doubt}, so that column seems to name individuals or samples, not loci; if it "
                "does, name it sample"
            )
            self._notes.append(self.doubt)
            return
        self._has_names = False
        self._notes.append(
            f"{doubt}, so that column is taken to name individuals; if it names loci, name it locus"
        )

    def __iter__(self) -> Iterator[Locus]:
        has_replicates = "replicate" in self._columns
        groups = itertools.groupby(self._entries(), lambda row: (self._name(row), self._site(row)))
        for (name, site), rows in groups:
            samples = []
            for entry in rows:
                replicate = self._filled(entry, "replicate") if has_replicates else 1
                samples.append(Sample(replicate, self._time(entry), *self._counts(entry)))
            yield Locus(name or "1", site, samples)

    @property
    def notes(self) -> list[str]:
        unread = [repr(cell) for k in self._header.carried if (cell := self._header.cells[k])]
        return super().notes + [f"columns that are not read: {', '.join(unread)}"] * bool(unread)


class _Variants(_Tidy):
    """A row for each sample, and a column for each variant. One is counted against the rest."""

    def _check_counts(self, where: str) -> None:
        names = [name for name in self._columns if name.startswith(VARIANT)]
        table = [[entry.given.get(name) for name in names] for entry in self._entries()]
        columns = {n: cells for n, *cells in zip(names, *table, strict=True) if _are_counts(cells)}
        asked = str(self._design.allele)
        found = [name for name in columns if name == VARIANT + asked] or [
            name for name in columns if name.casefold() == (VARIANT + asked).casefold()
        ]
        if len(found) != 1:
            raise ValueError(
                f"{where} has no column of counts named allele={asked!r}; its columns of counts "
                f"are {_listed(columns) or 'none'}"
            )
        self._allele, self._total = found[0], "sample_size" * ("sample_size" in self._columns)
        counts = np.array(
            [[c if isinstance(c, int) else 0 for c in own] for own in columns.values()]
        )
        for name, own in zip(columns, counts, strict=True):
            if len(columns) > 2 and name != self._allele and (2 * own == counts.sum(axis=0)).all():
                self._total = self._total or name
        self._variants = [name for name in columns if name != self._total]
        rest = _listed(name for name in self._variants if name != self._allele)
        if self._total:
            rest = f"the rest of {self._header.cells[self._columns[self._total]]!r}"
        elif not rest:
            raise ValueError(
                f"{where} has no other variant than {asked!r}; add those, or a column total"
            )
        self.counted = f"{_listed(found)} is counted against {rest}"
        if unread := _listed(name for name in names if name not in columns):
            self._notes.append(f"columns that hold no counts are not read: {unread}")

    def _counts(self, entry: Entry) -> tuple[int, int]:
        if self._total:
            return _sample(entry, self._allele, self._total)
        cells = {name: entry.given.get(name) for name in self._variants}
        if all(cell is None for cell in cells.values()):
            return 0, 0
        for name, cell in cells.items():
            if type(cell) is not int or cell < 0:
                try:
                    cells[name] = checks.whole("the count", cell, 0, checks.LARGEST_N)
                except (TypeError, ValueError):
                    shown = "a blank cell" if cell is None else repr(str(cell))
                    raise ValueError(
                        f"{entry.place_of(name)}: {shown} is no count; give a whole number, with 0 "
                        "for a variant that was not seen"
                    ) from None
        return cast("int", cells[self._allele]), sum(cast("int", cell) for cell in cells.values())


def _are_counts(cells: list[Any]) -> bool:
    """Tell counts, even with a few faulty cells, from words and from proportions."""
    filled = [0 if str(cell)[0] in "<>≤≥" else cell for cell in cells if cell is not None]
    broken = [cell for cell in filled if isinstance(cell, str) or cell != int(cell)]
    is_share = bool(broken) and all(not isinstance(cell, str) and 0 <= cell <= 1 for cell in filled)
    return 2 * len(broken) < len(filled) and not is_share


def _listed(names: Iterable[str]) -> str:
    return ", ".join(repr(name.removeprefix(VARIANT)) for name in names)


class _Wide(_Table):
    counted = "the allele of the columns d1, d2 and so on is counted"

    def __init__(self, reader: TableReader, design: Design) -> None:
        super().__init__(reader, design)
        self.scale, where = design.scale, f"row {self._header.number}"
        numbered = [name for name in self._columns if is_numbered(name)]
        for name in numbered:
            if (partner := "dn"[name[0] == "d"] + name[1:]) not in self._columns:
                raise ValueError(
                    f"{where}, column {self._columns[name] + 1}: {name} has no column {partner}; "
                    "give each sample a count and a sample size"
                )
        for name in self._columns.keys() & {"replicate", *TIMES}:
            raise ValueError(
                f"{where}, column {self._columns[name] + 1}: a table with a row for each locus "
                f"cannot have a column of {name}; give a row for each sample, or remove the column"
            )
        numbers = [int(name[1:]) for name in numbered if name[0] == "d"]
        self._samples = design.columns(len(numbers), where)
        in_order = _in_order(numbers, [time for _, time in self._samples])
        if in_order != numbers:
            self._notes.append(
                "the samples are taken in the order of the numbers in their headers, not in the "
                "order in which the columns stand"
            )
        self._pairs = [(f"d{number}", f"n{number}") for number in in_order]

    def __iter__(self) -> Iterator[Locus]:
        for number, entry in enumerate(self._entries(), 1):
            samples = [
                Sample(*column, *_sample(entry, *pair))
                for column, pair in zip(self._samples, self._pairs, strict=True)
            ]
            yield Locus(self._name(entry) or str(number), self._site(entry), samples)


def _in_order(numbers: list[int], times: list[float]) -> list[int]:
    """Return the numbers of a wide table's samples in the order of the times that are given."""
    if max(numbers) - min(numbers) == len(numbers) - 1:
        return sorted(numbers)
    if sorted(numbers) == sorted(times):  # the numbers are the times themselves
        return list(map(int, times))
    # Numbers that fall in uneven steps are ages, and the oldest sample stands first.
    return numbers if numbers == sorted(numbers)[::-1] else sorted(numbers)
