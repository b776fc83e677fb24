"""What the formats of counts share, and the two that have no header: sync and WFABC's."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from markovpu._core import checks
from markovpu._files.source import Source
from markovpu._files.values import read_number

#: The format is told from this many lines.
TOP_LINES = 200
_BASES = "ATCG"
_SYNC_SAMPLE = re.compile(r"(\d{1,12}):(\d{1,12}):(\d{1,12}):(\d{1,12}):\d+:\d+", re.ASCII)
_SYNC_MISSING = frozenset({".:.:.:.:.:.", "-:-:-:-:-:-", "-", "."})
_SYNC_LIKE = re.compile(r"(?:[\d.]+:){3,}[\d.]+")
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

    def columns(self, count: int, where: str) -> list[tuple[Hashable, float]]:
        """Return the replicate and the time of each of so many samples."""
        if self.times is None:
            raise ValueError(
                f"it does not hold the times of its {count} samples; give them in the order of the "
                "columns, as times (--times) or as years_ago (--years-ago)"
            )
        for name, given in ((self.scale, self.times), ("replicates", self.replicates)):
            if given is not None and len(given) != count:
                raise ValueError(
                    f"{where} has {count} samples, but {name} has {len(given)} entries; give one "
                    "for each sample, in the order of the columns"
                )
        return list(zip(self.replicates or [1] * count, self.times, strict=True))

    def refuse_times(self, holder: str) -> None:
        """Refuse times for a file that has its own."""
        if self.times is not None:
            raise ValueError(f"{holder} gives the times; leave out {self.scale}")


class Format(ABC):
    """Yields the loci of a file, as often as it is iterated."""

    #: What the times are: "times", "generations", "generations_ago", "years" or "years_ago".
    scale: str
    #: Which allele is counted, as a sentence.
    counted: str
    #: Whether the samples of one locus may lie apart in the file.
    gathers = False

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


def _rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(source.lines(), 1):
        if cells := _cells(line):
            yield number, cells


class Sync(Format):
    """PoPoolation's format: chromosome, position, reference base, then A:T:C:G:N:del for each."""

    counted = (
        "of the two commonest bases at a site, the one that is rarer in the earliest samples is "
        "counted; reads of other bases, of N and of deletions are left out of the sample size"
    )

    def __init__(self, source: Source, design: Design) -> None:
        self._source, self._design, self.scale = source, design, design.scale

    @staticmethod
    def matches(top: list[str]) -> bool:
        """Return whether these are the first lines of such a file."""
        return any(_SYNC_LIKE.fullmatch(cell) for line in top for cell in _cells(line)[3:])

    def __iter__(self) -> Iterator[Locus]:
        columns: list[tuple[Hashable, float]] = []
        for number, cells in _rows(self._source):
            if not columns:
                if not any(":" in cell for cell in cells[3:]) and not any(map(str.isdigit, cells)):
                    continue  # a header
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
                raise ValueError(
                    f"row {number}, column 2: {cells[1]!r:.40} is no position; give a whole number"
                )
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


class Wfabc(Format):
    """WFABC's format: the numbers of loci and times, the times, then sizes and counts in turn."""

    scale = "times"
    counted = "the allele on the second line of each locus is counted; loci are numbered from 1"

    def __init__(self, source: Source, design: Design) -> None:
        design.refuse_times("its second line")
        self._source, self._design = source, design

    @staticmethod
    def matches(top: list[str]) -> bool:
        """Return whether these are the first lines of such a file."""
        first = next(filter(None, map(_cells, top)), [])
        return len(first) == 2 and all(map(str.isdecimal, first))

    def __iter__(self) -> Iterator[Locus]:
        rows = _rows(self._source)
        top, declared = next(rows)
        loci, width = map(int, declared)

        def numbers(content: str) -> tuple[int, list[Any]]:
            number, cells = next(rows, (0, []))
            if not cells:
                raise ValueError(
                    f"it ends before {content}, though row {top} declares {loci} loci; correct "
                    "that number, or complete the file"
                )
            if len(cells) != width:
                raise ValueError(
                    f"row {number}, column {min(len(cells), width) + 1}: {content} has "
                    f"{len(cells)} entries, but row {top} declares {width} times; give one for each"
                )
            return number, [_number(cell, number, column) for column, cell in enumerate(cells, 1)]

        number, times = numbers("the line of times")
        columns = self._design._replace(times=list(map(float, times))).columns(
            width, f"row {number}"
        )
        for locus in range(1, loci + 1):
            above, sizes = numbers(f"the line of sample sizes of locus {locus}")
            below, counts = numbers(f"the line of counts of locus {locus}")
            samples = []
            for j, (column, k, n) in enumerate(zip(columns, counts, sizes, strict=True), 1):
                places = f"row {below}, column {j}", f"row {above}, column {j}"
                samples.append(Sample(*column, *checked_sample(k, n, *places)))
            yield Locus(str(locus), {}, samples)
        for number, _ in rows:
            raise ValueError(
                f"row {number} follows the last of the {loci} loci that row {top} declares; "
                "correct that number, or remove the row"
            )


def _number(cell: str, row: int, column: int) -> Any:
    if cell.isdecimal():
        return int(cell)
    try:
        return read_number("the entry", cell)
    except ValueError as error:
        raise ValueError(f"row {row}, column {column}: {error}") from None
