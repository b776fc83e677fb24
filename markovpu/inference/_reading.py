"""From a file of allele counts to time series, whole or a part at a time."""

from __future__ import annotations

import array
import datetime
import itertools
import os
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.progress import check_time, progress
from markovpu._core.types import Floats
from markovpu._files.source import Source
from markovpu.inference._calendar import DAYS_IN_A_YEAR, TimeScale, date_text, read_dates
from markovpu.inference._columns import CALENDAR
from markovpu.inference._formats import Design, Format, Locus, Sync, Wfabc
from markovpu.inference._series import TimeSeries
from markovpu.inference._tables import table_format

#: Years "before present" count from 1950, so a recent sample may have a small negative age.
_YEARS_AFTER_1950 = 100


def read_counts(
    path: str | os.PathLike[str],
    *,
    times: ArrayLike | None = None,
    replicates: Iterable[Hashable] | None = None,
    years_ago: ArrayLike | None = None,
    years_per_generation: float | None = None,
    days_per_generation: float | None = None,
    allele: str | None = None,
    origin: float | str | datetime.date | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> TimeSeries:
    """Read allele counts over time. The format is told from the content; the file may be gzipped.

    - A tidy table has a row for each sample, with the columns ``count``, ``sample_size`` and one of
      ``generation``, ``generations_ago``, ``year``, ``years_ago``, ``date``, ``day`` and ``week``.
      It may have ``locus``, ``replicate``, ``chromosome`` and ``position``. A sample with a
      ``date_from`` and a ``date_till`` lies midway between them.
    - A table of variants has a column for each variant in place of the count and the sample size.
    - diplo-locus's wide table has a row for each locus: ``ID``, ``d1``, ``n1``, ``d2``, ``n2``...
    - WFABC's format has the numbers of loci and times, the times, and two lines for each locus.
    - PoPoolation's sync format has ``A:T:C:G:N:del`` for each sample. Of the two commonest bases,
      the one that is rarer in the earliest samples is counted. Other reads are left out.

    A sample that is empty, or that a locus lacks, is missing (``n=0``).

    Parameters
    ----------
    path : path
        The file, or "-" for standard input.
    times, years_ago : sequence of float, optional
        For a wide table or a sync file, the time of each sample: in the order of the
        numbers in ``d1``, ``d2`` and so on, or of the columns of a sync file.
        `times` are generations, or years or days that run forward if a generation is given in
        those.
    replicates : sequence, optional
        The population of each sample, in the same order; by default all are of one.
    years_per_generation, days_per_generation : float, optional
        One of them turns years, dates, weeks or days into generations.
    allele : str, optional
        In a table of variants, the column that is counted against the rest.
    origin : float or date, optional
        The time, on the file's own scale, that becomes generation 0. Earlier samples are left out.
        By default it is 0 for generations that run forward, and otherwise the oldest sample. If it
        is given, it is also time 0 of a `History`; if not, ages count back from the history's end.
    encoding, decimal, sheet : str, optional
        The code page, the decimal mark and the sheet of a table, where it does not show them.

    Returns
    -------
    TimeSeries
        Its ``notes`` say which allele is counted, and for a sync file its ``details`` name it.

    Raises
    ------
    ValueError
        For a line that cannot be read, with its row and column.
    """
    source = Source(path, encoding=encoding, sheet=sheet)
    file = CountFile(
        source,
        times,
        replicates,
        years_ago,
        years_per_generation,
        origin,
        decimal,
        days_per_generation,
        allele,
    )
    return next(file.parts(len(file)))


class CountFile:
    """A file that is checked in one pass, and then read a part at a time; see `read_counts`."""

    def __init__(
        self,
        source: Source,
        times: ArrayLike | None,
        replicates: Iterable[Hashable] | None,
        years_ago: ArrayLike | None,
        years_per_generation: object,
        origin: object,
        decimal: str | None,
        days_per_generation: object = None,
        allele: object = None,
    ) -> None:
        if not isinstance(allele, str | None):
            raise TypeError(f"allele={allele!r:.40} is not the name of a column; give it as text")
        design, self._source = _design(times, replicates, years_ago), source
        design = design._replace(allele=allele, in_days=days_per_generation is not None)
        with source.naming_errors():
            kind = next((kind for kind in (Sync, Wfabc) if kind.matches(source)), table_format)
            if allele is not None and kind is not table_format:
                raise ValueError("it has no column for each variant; leave out allele")
            self._format: Format = kind(source, design, decimal)
            self._scale, self._unit = _unit(
                self._format.scale, years_per_generation, days_per_generation
            )
            self._survey()
            self._set_times(_origin(origin, self._scale))

    def _survey(self) -> None:
        """Find the loci, the replicates, and the most samples of one series at each time."""
        self._repeats: dict[float, int] = {}
        self._held: list[Locus] | None = None
        self._replicates: dict[Hashable, int] = {}
        #: The most replicates that one locus has.
        self.replicates = 1
        #: The signs of the changes in time from one sample of a replicate to its next.
        self._directions: set[bool] = set()
        # These hold hashes, as the names of a genome's loci would fill the memory.
        names, plain_names, last = array.array("q"), array.array("q"), None
        with progress(0, "reading", "locus") as advance:
            for locus in self._format:
                names.append(hash(locus.name))
                plain_names.append(hash(_plain(locus.name)))
                if last != (last := [sample[:2] for sample in locus.samples]):
                    self._count_samples(last)
                advance(1)
        if not names:
            raise ValueError("it holds no locus; add some")
        self._loci, self.notes = len(names), self._format.notes
        if self._format.gathers and (distinct := len(np.unique(names))) < len(names):
            self._gather()
        if self._format.gathers and len(np.unique(plain_names)) < distinct:
            self._note_lookalikes("loci", (locus.name for locus in self._held or self._format))
        self._note_lookalikes("replicates", sorted(map(str, self._replicates)))
        in_order = sorted(self._replicates, key=lambda name: (len(str(name)), str(name)))
        self._replicates = {name: index for index, name in enumerate(in_order)}
        if (most := max(self._repeats.values())) > 1:
            self.notes.append(
                f"a locus has {most} samples at one time, which are taken as samples of one "
                "population; if they come from separate populations, name their replicates"
            )

    def _note_lookalikes(self, kind: str, names: Iterable[str]) -> None:
        """Point out names that may be one name, typed in two ways."""
        first: dict[str, str] = {}
        for name in names:
            if (other := first.setdefault(_plain(name), name)) != name:
                self.notes.append(
                    f"{other!r} and {name!r} are read as two {kind}; if one, spell them alike"
                )
                return

    def _count_samples(self, samples: list[tuple[Hashable, float]]) -> None:
        latest: dict[Hashable, float] = {}
        for (replicate, time), count in Counter(samples).items():
            self._repeats[time] = max(self._repeats.get(time, 0), count)
            if replicate in latest:
                self._directions.add(time > latest[replicate])
            latest[replicate] = time
        self._replicates |= dict.fromkeys(latest, 0)
        self.replicates = max(self.replicates, len(latest))

    def _gather(self) -> None:
        """Hold a table in memory, as the rows of a name lie apart or stand for several sites."""
        named: dict[str, dict[tuple[Any, ...], Locus]] = {}
        for locus in self._format:
            sites, site = named.setdefault(locus.name, {}), tuple(locus.details.values())
            sites.setdefault(site, locus._replace(samples=[])).samples.extend(locus.samples)
        self._held = [locus for sites in named.values() for locus in self._loci_of(sites)]
        for locus in self._held:
            self._count_samples([sample[:2] for sample in locus.samples])
        self._loci = len(self._held)
        if self._loci > len(named):
            name = next(name for name, sites in named.items() if len(self._loci_of(sites)) > 1)
            self.notes.append(
                f"{name!r} stands at several positions, which are read as separate loci, as are "
                "any like it"
            )

    @staticmethod
    def _loci_of(sites: dict[tuple[Any, ...], Locus]) -> list[Locus]:
        """Return a locus for each site of one name. A site that is left blank is the only one."""
        stated = [{*column} - {None} for column in zip(*sites, strict=True)]
        first = next(iter(sites.values()))
        if all(len(values) <= 1 for values in stated):
            details = dict(zip(first.details, (min(v, default=None) for v in stated), strict=True))
            return [Locus(first.name, details, [s for own in sites.values() for s in own.samples])]
        if any(values and None in column for values, *column in zip(stated, *sites, strict=True)):
            raise ValueError(
                f"{first.name!r} stands at several positions, and has rows without one; fill in "
                "the chromosome and the position in every row"
            )
        return [
            locus._replace(name=f"{locus.name} {':'.join(str(x) for x in site if x is not None)}")
            for site, locus in sites.items()
        ]

    def _check_direction(self, scale: str) -> None:
        """Refuse ages that are written as negative, and point out times that may be ages."""
        least, most = min(self._repeats), max(self._repeats)
        if not scale.endswith("_ago"):
            if self._directions == {False}:
                self.notes.append(
                    "the times fall from each sample to the next, but are read as running forward; "
                    "if they are ages, give them as years_ago or generations_ago"
                )
        elif -least > (_YEARS_AFTER_1950 if scale == "years_ago" and most > 0 else max(most, 0)):
            raise ValueError(
                f"{scale}={least:g} is negative, so that sample would lie in the future; write "
                "ages as positive numbers, or if the times run forward, give them as year, "
                "generation or times"
            )
        elif least < 0:
            self.notes.append(f"{scale}={least:g} is read as later than the present")

    def _set_times(self, origin: float | None) -> None:
        scale, shown = self._format.scale, date_text if self._scale == "dates" else "{:g}".format
        self._check_direction(scale)
        sign = -1 if scale.endswith("_ago") else 1
        times = sorted(self._repeats, key=lambda time: sign * time)
        # Times that rise to 0 from below count back from the present too, unless they are years
        # BCE.
        counts_back = sign < 0 or (
            scale not in ("years", *CALENDAR) and times[0] < 0 and times[-1] <= 0
        )
        self._present = None
        if counts_back and origin is None:
            self._present = -sign * times[0] / (self._unit or 1)
        if origin is None:
            from_zero = sign > 0 and self._unit is None and times[0] >= 0
            origin = 0.0 if from_zero else times[0]
        kept = [time for time in times if sign * (time - origin) >= 0]
        if not kept:
            raise ValueError(
                f"origin={shown(origin)} comes after the last sample, at {shown(times[-1])}; give "
                "a time on the scale of the file"
            )
        if len(kept) < len(times):
            self.notes.append(f"samples from before origin={shown(origin)} are left out")
        if origin or sign < 0:
            column = scale.removesuffix("s") if scale in ("times", *CALENDAR) else scale
            self.notes.append(f"generation 0 is at {column}={shown(origin)}")
        if self._scale in CALENDAR:
            unit = "weeks" if self._scale == "weeks" else "days"
            self.notes.append(
                f"a generation is {self._unit:g} {unit}; selection is per generation, and each "
                "sample is placed at the nearest step of the model"
            )
        self._own = TimeScale(self._scale, origin, sign * (self._unit or 1))
        repeats = [self._repeats[time] for time in kept]
        self._first_columns = dict(zip(kept, itertools.accumulate([0, *repeats]), strict=False))
        self.t: Floats = np.abs(np.repeat(kept, repeats) - origin) / (self._unit or 1)

    def __len__(self) -> int:
        return self._loci

    def parts(self, size: int) -> Iterator[TimeSeries]:
        """Yield the loci in the order of the file, so many at a time."""
        loci = iter(self._held or self._format)
        for first in range(0, len(self), size):
            with self._source.naming_errors():
                part = self._series(loci, min(size, len(self) - first))
            yield part

    def _series(self, loci: Iterator[Locus], count: int) -> TimeSeries:
        names: list[str] = []
        details: dict[str, list[Any]] = {}
        samples = array.array("q")
        for row, locus in enumerate(itertools.islice(loci, count)):
            check_time()
            names.append(locus.name)
            for name, value in locus.details.items():
                details.setdefault(name, []).append(value)
            seen: dict[tuple[Hashable, float], int] = {}
            for replicate, time, mutants, size in locus.samples:
                if time in self._first_columns:
                    seen[replicate, time] = repeat = seen.get((replicate, time), -1) + 1
                    column = self._first_columns[time] + repeat
                    if size:
                        samples.extend((row, self._replicates[replicate], column, mutants, size))
        listed = np.array(samples, dtype=np.int64).reshape(-1, 5).T
        series = TimeSeries._of_samples(self.t, listed, len(self._replicates), names, details)
        series.notes = self.notes.copy()
        series._present, series._own_scale = self._present, tuple(self._own)
        series._years_per_generation = self._unit if self._scale.startswith("years") else None
        series._doubt = self._format.doubt
        return series


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip(".,;:")


def _design(times: object, replicates: Iterable[Hashable] | None, years_ago: object) -> Design:
    if times is not None and years_ago is not None:
        raise ValueError("both times and years_ago are given; give one of them")
    scale, given = ("times", times) if years_ago is None else ("years_ago", years_ago)
    if isinstance(replicates, str) or not isinstance(replicates, Iterable | None):
        raise TypeError(f"replicates={replicates!r:.60} is not a list; name one for each sample")
    listed: Sequence[float] | None = None
    if given is not None:
        given = list(given) if isinstance(given, range) else given
        listed = checks.reals(scale, given, -1e300, 1e300, "finite times").ravel().tolist()
    return Design(listed, None if replicates is None else list(replicates), scale)


def _origin(origin: object, scale: str) -> float | None:
    """Return the origin on the scale of the file."""
    if origin is None:
        return None
    if scale == "dates":
        return next(iter(read_dates({str(origin): "origin"})[0].values()))
    return float(checks.real("origin", origin))


def _unit(scale: str, years: object, days: object) -> tuple[str, float | None]:
    """Return what the times are, and a generation on that scale unless they are generations."""
    if years is not None and days is not None:
        raise ValueError("both years_per_generation and days_per_generation are given; give one")
    given, length = ("years", years) if days is None else ("days", days)
    name = f"{given}_per_generation"
    if length is None:
        if scale.startswith("years"):
            raise ValueError(
                "its times are in years; give years_per_generation (--years-per-generation)"
            )
        if scale in CALENDAR:
            raise ValueError(
                f"its times are {scale}; give days_per_generation (--days-per-generation)"
            )
        return scale.replace("times", "generations"), None
    if scale.startswith("generations"):
        raise ValueError(f"its times are in generations already; leave out {name}")
    if (number := float(checks.real(name, length))) <= 0:
        raise ValueError(f"{name}={number:g} is not positive; give a number above 0")
    scale, in_days = scale.replace("times", given), {"weeks": 7, "days": 1, "dates": 1}
    return scale, number * (in_days.get(given, DAYS_IN_A_YEAR) / in_days.get(scale, DAYS_IN_A_YEAR))
