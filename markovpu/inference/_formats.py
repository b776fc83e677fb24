"""What the formats of counts share, and the two that have no header: sync and WFABC's."""

from __future__ import annotations

import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from markovpu._core import checks
from markovpu._files.cell_numbers import NumberReader, looks_like_number
from markovpu._files.source import Source
from markovpu._files.table_header import MISSING
from markovpu._files.text import prose_note
from markovpu.inference._columns import COLUMNS, is_numbered, read_line

#: The format is told from this many lines.
_TOP_LINES = 200
_BASES = "ATCG"
_SYNC_SAMPLE = re.compile(r"(\d{1,12}):(\d{1,12}):(\d{1,12}):(\d{1,12}):\d+:\d+", re.ASCII)
_SYNC_MISSING = frozenset({".:.:.:.:.:.", "-:-:-:-:-:-", "-", "."})
_SYNC_LIKE = re.compile(r"(?:[\d.]+:){3,}[\d.]+")
_WORD = re.compile(r"[^\W\d_]{2}")
_IF_A_TABLE = (
    ". It is read in WFABC's format; if it is a table, give it a header and a column of times"
)
#: The first word of a remark such as "Table 1".
_NO_CHROMOSOME = re.compile(r"(?!chr|mito)[a-z]{4,}", re.IGNORECASE)
_GAP = re.compile(r"[\s,;]+")


class Sample(NamedTuple):
    """One sample. Its time is on the scale of the file."""

    replicate: Hashable
    time: float
    k: int
    n: int


class Locus(NamedTuple):
    """The samples of a locus that stand together in a file."""

    name: str
    details: dict[str, Any]
    samples: list[Sample]


class Design(NamedTuple):
    """The time and the replicate of each sample, for a format whose samples are columns."""

    times: Sequence[float] | None
    replicates: Sequence[Hashable] | None
    #: The name under which the times were given.
    scale: str
    #: In a table with a column for each variant, the one that is counted.
    allele: str | None = None
    #: Whether the length of a generation is given in days.
    in_days: bool = False

    def columns(self, count: int, where: str) -> list[tuple[Hashable, float]]:
        """Return the replicate and the time of each of so many samples."""
        if self.times is None:
            raise ValueError(
                f"it does not hold the times of its {count} samples; give them in the order of the "
                "samples, as times (--times) or as years_ago (--years-ago)"
            )
        for name, given in ((self.scale, self.times), ("replicates", self.replicates)):
            if given is not None and len(given) != count:
                raise ValueError(
                    f"{where} has {count} samples, but {name} has {len(given)} entries; give one "
                    "for each sample, in their order"
                )
        return list(zip(self.replicates or [1] * count, self.times, strict=True))

    def refuse_times(self, holder: str) -> None:
        """Refuse times for a file that has its own."""
        if self.times is not None:
            raise ValueError(f"{holder} gives the times; leave out {self.scale}")


class Format(ABC):
    """Yields the loci of a file, as often as it is iterated."""

    #: What the times are: one of `TIMES`, or "dates", "days" or "weeks".
    scale: str
    #: Which allele is counted, as a sentence.
    counted: str
    #: Whether the samples of one locus may lie apart in the file.
    gathers = False
    #: Why its loci may be no loci at all.
    doubt: str | None = None

    @abstractmethod
    def __iter__(self) -> Iterator[Locus]: ...

    @property
    def notes(self) -> list[str]:
        """What the user should know about the lines that were read so far."""
        return [self.counted]


def checked_sample(k: object, n: object, where_k: str, where_n: str) -> tuple[int, int]:
    """Return a count and its sample size. A sample that has neither is missing."""
    if type(k) is int and type(n) is int and 0 <= k <= n <= checks.LARGEST_N:
        return k, n
    if k is None and (n is None or n == 0):
        return 0, 0
    found = []
    for value, where, name in ((k, where_k, "count"), (n, where_n, "sample size")):
        if value is None:
            raise ValueError(
                f"{where}: the {name} is blank; give it, or for a missing sample leave both the "
                "count and the sample size blank"
            )
        try:
            found.append(checks.whole(f"the {name}", value, 0, checks.LARGEST_N))
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
    if found[0] > found[1]:
        raise ValueError(
            f"{where_k}: the count {k} is above its sample size {n}; both count gene copies, so a "
            "diploid individual adds 2 to the sample size"
        )
    return found[0], found[1]


def _cells(line: str) -> list[str]:
    """Return the cells of a line that is neither blank nor a comment."""
    cells = [cell for cell in _GAP.split(line.replace('"', "")) if cell]
    return [] if not cells or cells[0][0] == "#" else cells


class _Lines(Format):
    """A format without a header. Prose may stand above its lines of data, and below them."""

    def __init__(self, source: Source, design: Design) -> None:
        self._source, self._design = source, design
        self._remark: str | None = None

    @property
    def notes(self) -> list[str]:
        return [self.counted, *filter(None, [self._remark])]

    @staticmethod
    @abstractmethod
    def _is_prose(cells: list[str]) -> bool:
        """Tell a title or a remark from a line of data, even a faulty one."""

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line. Prose amid the data counts as data."""
        held: list[tuple[int, str]] = []
        has_begun = False
        for number, line in enumerate(self._source.lines(), 1):
            if not (cells := _cells(line)):
                continue
            if self._is_prose(cells):
                held += [] if len(held) > _TOP_LINES else [(number, line)]
                continue
            if held and has_begun:
                yield held[0][0], _cells(held[0][1])
            self._remark = self._remark or (prose_note(*held[0]) if held else None)
            held, has_begun = [], True
            yield number, cells
        self._remark = self._remark or (prose_note(*held[0]) if held else None)


class Sync(_Lines):
    """PoPoolation's format: chromosome, position, reference base, then A:T:C:G:N:del for each."""

    counted = (
        "of the two commonest bases at a site, the one that is rarer in the earliest samples is "
        "counted; reads of other bases, of N and of deletions are left out of the sample size"
    )

    def __init__(self, source: Source, design: Design, decimal: str | None) -> None:
        super().__init__(source, design)
        self.scale = design.scale
        self._positions = NumberReader(list, " ", decimal, whole=("position",))

    @staticmethod
    def matches(source: Source) -> bool:
        """Return whether a file begins as one of this format does."""
        cells = (cell for line in source.head(_TOP_LINES) for cell in _cells(line)[3:])
        return any(map(_SYNC_LIKE.fullmatch, cells))

    @staticmethod
    def _is_prose(cells: list[str]) -> bool:
        if _SYNC_LIKE.fullmatch(cells[-1]) or any(map(_SYNC_LIKE.fullmatch, cells)):
            return False
        if len(cells) == 2 and _NO_CHROMOSOME.fullmatch(cells[0]):
            return True
        # A line that is cut short still has a position, and no more than a base after it.
        return not (
            len(cells) > 1 and cells[1].isdecimal() and not _WORD.search(" ".join(cells[2:]))
        )

    def _position(self, cell: str, row: int) -> int:
        """Return a position, which R may have written as 1e+05."""
        try:
            return checks.whole("position", self._positions.read("position", cell), 0)
        except ValueError:
            raise ValueError(
                f"row {row}, column 2: {cell!r:.40} is no position; give a whole number, without "
                "marks between the thousands"
            ) from None

    def __iter__(self) -> Iterator[Locus]:
        columns: list[tuple[Hashable, float]] = []
        for number, cells in self._rows():
            if not columns:
                columns = self._design.columns(max(len(cells) - 3, 0), f"row {number}")
                age = -1 if self.scale == "years_ago" else 1
                times = sorted({time for _, time in columns}, key=lambda time: age * time)
                by_time = [[j for j, column in enumerate(columns) if column[1] == t] for t in times]
            if len(cells) != 3 + len(columns):
                raise ValueError(
                    f"row {number}, column {min(len(cells), 3 + len(columns)) + 1}: the row has "
                    f"{len(cells)} columns where the first has {3 + len(columns)}; give every row "
                    "a chromosome, a position, a reference base and all the samples"
                )
            if not cells[1].isdecimal():
                cells[1] = str(self._position(cells[1], number))
            reads = [_reads(cell, number, column) for column, cell in enumerate(cells[3:], 4)]
            counted, other = _alleles(reads, by_time, cells[2].upper())
            samples = [
                Sample(*column, read[counted], read[counted] + read[other])
                for column, read in zip(columns, reads, strict=True)
            ]
            details = {"chromosome": cells[0], "position": int(cells[1])}
            for name, base in (("allele", counted), ("other_allele", other)):
                details[name] = _BASES[base] if any(read[base] for read in reads) else None
            yield Locus(f"{cells[0]}:{cells[1]}", details, samples)


def _reads(cell: str, row: int, column: int) -> tuple[int, ...]:
    """Return the reads of A, T, C and G in a sample."""
    if found := _SYNC_SAMPLE.fullmatch(cell):
        return tuple(map(int, found.groups()))
    if cell in _SYNC_MISSING:
        return 0, 0, 0, 0
    raise ValueError(
        f"row {row}, column {column}: {cell!r:.40} is not six counts; write A:T:C:G:N:del, as in "
        "0:79:0:3:0:0"
    )


def _alleles(
    reads: list[tuple[int, ...]], by_time: list[list[int]], reference: str
) -> tuple[int, int]:
    """Return the counted base and the other one. In a tie, the reference base is not counted."""
    totals = [sum(column) for column in zip(*reads, strict=True)]
    first, second, *_ = sorted(range(4), key=lambda b: (-totals[b], _BASES[b] != reference))
    for columns in by_time:
        early = [sum(reads[j][base] for j in columns) for base in (first, second)]
        if any(early):
            break
    is_rarer = early[0] < early[1] or (early[0] == early[1] and _BASES[second] == reference)
    return (first, second) if is_rarer else (second, first)


class Wfabc(_Lines):
    """WFABC's format: the numbers of loci and times, the times, then sizes and counts in turn."""

    scale = "times"
    counted = "the allele on the second line of each locus is counted; loci are numbered from 1"

    def __init__(self, source: Source, design: Design, decimal: str | None) -> None:
        design.refuse_times("its second line")
        super().__init__(source, design)
        self._decimal = decimal

    @classmethod
    def matches(cls, source: Source) -> bool:
        """Return whether a file begins as one of this format does."""
        lines = list(filter(None, map(_cells, source.head(_TOP_LINES))))
        titles = list(itertools.takewhile(cls._is_prose, lines))
        first, second, *_ = lines[len(titles) :] + [[]] * 2
        if len(first) != 2 or not all(map(str.isdecimal, first)) or any(map(_is_header, titles)):
            return False
        # Two columns of numbers without a header begin alike, but go on with two numbers a line.
        return int(first[1]) == len(second) or not (titles or len(second) == 2)

    @staticmethod
    def _is_prose(cells: list[str]) -> bool:
        words = sum(not looks_like_number(cell) for cell in cells)
        has_word = any(_WORD.search(cell) and cell not in MISSING for cell in cells)
        return has_word and (not looks_like_number(cells[0]) or 2 * words >= len(cells))

    def __iter__(self) -> Iterator[Locus]:
        rows = self._rows()
        top, declared = next(rows)
        loci, width = map(int, declared)
        remedy = f"correct that number{_IF_A_TABLE * (width == 2)}"

        def numbers(content: str, name: str) -> tuple[int, list[Any]]:
            number, cells = next(rows, (0, []))
            if not cells:
                raise ValueError(
                    f"it ends before {content}, though row {top} declares {loci} loci; complete "
                    f"the file, or {remedy}"
                )
            if len(cells) != width:
                raise ValueError(
                    f"row {number}, column {min(len(cells), width) + 1}: {content} has "
                    f"{len(cells)} entries, but row {top} declares {width} times; give one for each"
                )
            if all(map(str.isdecimal, cells)):
                return number, list(map(int, cells))
            found: list[Any] = []
            try:
                found.extend(read_line(name, cells, self._decimal))
            except ValueError as error:
                raise ValueError(f"row {number}, column {len(found) + 1}: {error}") from None
            return number, found

        number, times = numbers("the line of times", "times")
        columns = self._design._replace(times=list(map(float, times))).columns(
            width, f"row {number}"
        )
        for locus in range(1, loci + 1):
            above, sizes = numbers(f"the line of sample sizes of locus {locus}", "sample_size")
            below, counts = numbers(f"the line of counts of locus {locus}", "count")
            samples = []
            for j, (column, k, n) in enumerate(zip(columns, counts, sizes, strict=True), 1):
                places = f"row {below}, column {j}", f"row {above}, column {j}"
                try:
                    samples.append(Sample(*column, *checked_sample(k, n, *places)))
                except ValueError as error:
                    raise ValueError(f"{error}{_IF_A_TABLE * (width == 2)}") from None
            yield Locus(str(locus), {}, samples)
        for number, _ in rows:
            raise ValueError(
                f"row {number} follows the last of the {loci} loci that row {top} declares; remove "
                f"the row, or {remedy}"
            )


def _is_header(cells: list[str]) -> bool:
    names = {*COLUMNS.found_in(cells).values()}
    return {"count", "sample_size"} <= names or sum(map(is_numbered, names)) > 1
