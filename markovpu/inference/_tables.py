"""Counts in a table with a header: a row for each sample (tidy), or for each locus (wide)."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from markovpu._files.source import Source
from markovpu._files.table import Columns, Entry, TableReader, has_header
from markovpu._parameters.models import folded
from markovpu.inference._formats import Design, Format, Locus, Sample, checked_sample

#: The columns of times, by the scale that they are on.
_TIMES = {
    "times": "time t timepoint",
    "generations": "generation generations gen",
    "generations_ago": "generationsago genago",
    "years": "year years",
    "years_ago": "yearsago yearsbp ybp bp age",
}
_SPELLINGS = _TIMES | {
    "locus": "locus id snp marker",
    "replicate": "replicate rep population pop",
    "count": "count k derived allelecount derivedcount mutants",
    "sample_size": "samplesize n size total coverage depth",
    "chromosome": "chromosome chrom chr",
    "position": "position pos",
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
#: In a wide table, d3 is the count of the third sample and n3 its size.
_WIDE = re.compile(r"([dxkn])0*(\d+)")
_TOTAL = re.compile(r"(grand |sub)?totals?:?", re.IGNORECASE)
_DETAILS = ("chromosome", "position")
_EXAMPLE = "locus,generation,count,sample_size (or ID,d1,n1,d2,n2 with a row for each locus)"


@lru_cache(maxsize=4096)
def _named(cell: str) -> str | None:
    word = folded(cell).replace(".", "")
    if wide := _WIDE.fullmatch(word):
        return f"{'n' if wide[1] == 'n' else 'd'}{wide[2]}"
    return _NAMES.get(word)


class _Counts(frozenset[str]):
    """Some names of columns, together with those of a wide table, which has any number of them."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and name[1:].isdecimal())


_WHOLE = _Counts({"count", "sample_size", "position"})
_COLUMNS = Columns(_named, _EXAMPLE, _Counts({*_WHOLE, *_TIMES}), _WHOLE, optional=_WHOLE)


def table_format(source: Source, design: Design, decimal: str | None) -> Format:
    """Return the format of a table, which its header shows."""
    if not has_header(source, _COLUMNS):
        raise ValueError(
            "it is neither a sync file nor in WFABC's format, and no row is a header; for a table, "
            f"name the columns, as in {_EXAMPLE}"
        )
    reader = TableReader(source, _COLUMNS, decimal=decimal)
    names = set(reader.blocks[0].named.values())
    is_wide = "count" not in names and any(name[1:].isdecimal() for name in names)
    return (_Wide if is_wide else _Tidy)(reader, design)


class _Table(Format):
    def __init__(self, reader: TableReader, design: Design) -> None:
        self._reader, self._design, self._header = reader, design, reader.blocks[0]
        #: The index of each known column.
        self._columns = {name: index for index, name in self._header.named.items()}
        self._details = [name for name in _DETAILS if name in self._columns]

    @property
    def notes(self) -> list[str]:
        return [self.counted, *self._reader.notes]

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
        if "locus" in self._columns:
            name = str(self._filled(entry, "locus"))
            if _TOTAL.fullmatch(name):
                raise ValueError(
                    f"{entry.place_of('locus')}: {name!r} looks like a row of totals; remove the "
                    "row, or rename the locus"
                )
            return name
        if "position" in self._columns:
            return ":".join(str(self._filled(entry, name)) for name in self._details)
        return None

    def _locus(self, name: str, entry: Entry, samples: list[Sample]) -> Locus:
        return Locus(name, {name: entry.given.get(name) for name in self._details}, samples)


def _sample(entry: Entry, count: str, size: str) -> tuple[int, int]:
    k, n = entry.given.get(count), entry.given.get(size)
    if type(k) is int and type(n) is int and 0 <= k <= n < 10**9:  # finding the places is slow
        return k, n
    return checked_sample(k, n, entry.place_of(count), entry.place_of(size))


class _Tidy(_Table):
    gathers = True

    def __init__(self, reader: TableReader, design: Design) -> None:
        super().__init__(reader, design)
        where, scales = f"row {self._header.number}", [s for s in _TIMES if s in self._columns]
        for name in ("count", "sample_size"):
            if name not in self._columns:
                raise ValueError(f"{where} has no column {name}; name the columns as in {_EXAMPLE}")
        if len(scales) != 1:
            found = " and ".join(repr(self._header.cells[self._columns[s]]) for s in scales)
            raise ValueError(
                f"{where} has {found or 'no column'} for the time; name exactly one column "
                "generation, generations_ago, year or years_ago"
            )
        self.scale = scales[0]
        design.refuse_times(f"its column {self._header.cells[self._columns[self.scale]]!r}")
        if design.replicates is not None:
            raise ValueError(
                "it has a row for each sample; give replicates as a column 'replicate'"
            )
        column = self._header.cells[self._columns["count"]]
        self.counted = f"the allele of the column {column!r} is counted"

    def __iter__(self) -> Iterator[Locus]:
        has_replicates = "replicate" in self._columns
        for name, rows in itertools.groupby(self._entries(), self._name):
            samples = []
            for entry in rows:
                replicate = self._filled(entry, "replicate") if has_replicates else 1
                time = float(self._filled(entry, self.scale))
                samples.append(Sample(replicate, time, *_sample(entry, "count", "sample_size")))
            yield self._locus(name or "1", entry, samples)

    @property
    def notes(self) -> list[str]:
        unread = [repr(cell) for k in self._header.carried if (cell := self._header.cells[k])]
        return super().notes + [f"columns that are not read: {', '.join(unread)}"] * bool(unread)


class _Wide(_Table):
    counted = "the allele of the columns d1, d2 and so on is counted"

    def __init__(self, reader: TableReader, design: Design) -> None:
        super().__init__(reader, design)
        self.scale, where = design.scale, f"row {self._header.number}"
        numbered = [name for name in self._columns if name[1:].isdecimal()]
        for name in numbered:
            if (partner := "dn"[name[0] == "d"] + name[1:]) not in self._columns:
                raise ValueError(
                    f"{where}, column {self._columns[name] + 1}: {name} has no column {partner}; "
                    "give each sample a count and a sample size"
                )
        for name in self._columns.keys() & {"replicate", *_TIMES}:
            raise ValueError(
                f"{where}, column {self._columns[name] + 1}: a table with a row for each locus "
                f"cannot have a column of {name}; give a row for each sample, or remove the column"
            )
        self._pairs = [(name, f"n{name[1:]}") for name in numbered if name[0] == "d"]
        self._samples = design.columns(len(self._pairs), where)

    def __iter__(self) -> Iterator[Locus]:
        for number, entry in enumerate(self._entries(), 1):
            samples = [
                Sample(*column, *_sample(entry, *pair))
                for column, pair in zip(self._samples, self._pairs, strict=True)
            ]
            yield self._locus(self._name(entry) or str(number), entry, samples)
