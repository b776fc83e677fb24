"""Allele counts over time."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Floats, Ints
from markovpu.inference._calendar import TimeScale
from markovpu.numerics.likelihood._samples import in_order, sample_counts

_SHAPES = "(times), (replicates, times) or (loci, replicates, times)"


class TimeSeries:
    """Counts of an allele in samples that were taken over time, at one locus or at many.

    ``series["name"]`` or ``series[0]`` is one locus, and a slice is several.

    Parameters
    ----------
    t : array of float
        The times of the samples in generations, oldest first. They may repeat.
    k, n : array of int
        The copies of the allele in each sample, and the sample's size in gene copies. The shape is
        (times), (replicates, times) or (loci, replicates, times); `n` may have fewer axes.
        ``n=0`` is a missing sample. Replicates are separate populations.
    loci : sequence of str, optional
        The name of each locus; by default its index.
    details : dict, optional
        Columns that `fit` copies to its rows, such as ``position``, with a value for each locus.

    Attributes
    ----------
    k, n : ndarray
        Always of the shape (loci, replicates, times).
    notes : list of str
        What `read_counts` has to say about the file.

    Examples
    --------
    >>> from markovpu.inference import TimeSeries
    >>> TimeSeries([0, 20, 40], [[8, 17, 22], [11, 14, 30]], 100)
    <TimeSeries: 1 locus, 2 replicates, 3 times from generation 0 to 40>
    """

    __module__ = "markovpu.inference"
    #: If the times were ages, the generation that is the present.
    _present: float | None = None
    _years_per_generation: float | None = None
    #: The fields of the `TimeScale` of its file.
    _own_scale: tuple[Any, ...] = ()
    #: Why the loci may be no loci at all, if none can be fitted without a starting count.
    _doubt: str | None = None
    #: A series from a file holds only the samples that were taken, as `_listed` gives them, since
    #: `k` and `n` would be huge and nearly empty if each locus had its own times or replicates.
    _samples: Ints
    _replicates: int

    def __init__(
        self,
        t: ArrayLike,
        k: ArrayLike,
        n: ArrayLike,
        *,
        loci: Iterable[Any] | None = None,
        details: Mapping[str, Iterable[Any]] | None = None,
    ) -> None:
        self.t: Floats = np.atleast_1d(checks.reals("t", t, 0, 1e300, "generations from 0 up"))
        in_order("t", self.t)
        counts, sizes = sample_counts(k, n, len(self.t))
        if counts.ndim > 3 or not counts.size:
            raise ValueError(f"k has the shape {counts.shape}; give the shape {_SHAPES}")
        self.k, self.n = np.array(counts, ndmin=3), np.array(sizes, ndmin=3)
        self.loci: list[Any] = list(range(len(self.k)))
        self.loci = self.loci if loci is None else self._column("loci", loci)
        self.details = {name: self._column(name, cells) for name, cells in (details or {}).items()}
        self.notes: list[str] = []

    @classmethod
    def _of_samples(
        cls, t: Floats, samples: Ints, replicates: int, loci: list[Any], details: dict[str, Any]
    ) -> TimeSeries:
        """Return a series from checked samples, in the form of `_listed` but in any order."""
        series = cls.__new__(cls)
        series.t, series.loci, series.details, series.notes = t.copy(), loci, details, []
        series._samples = samples.take(np.lexsort(samples[2::-1]), axis=1)
        series._replicates = replicates
        return series

    @cached_property
    def k(self) -> Ints:
        """The copies of the allele in each sample."""
        return self._table(3)

    @cached_property
    def n(self) -> Ints:
        """The size of each sample."""
        return self._table(4)

    @property
    def times(self) -> Any:
        """The times of the samples on the scale of their file, such as years ago or dates."""
        return TimeScale(*self._own_scale).times(self.t)

    def _table(self, row: int) -> Ints:
        table = np.zeros((len(self.loci), self._replicates, len(self.t)), dtype=np.int64)
        table[tuple(self._samples[:3])] = self._samples[row]
        return table

    @property
    def _has_tables(self) -> bool:
        """Whether `k` or `n` exists. They then count, as the user may have changed them."""
        return "k" in vars(self) or "n" in vars(self)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.k.shape if self._has_tables else (len(self), self._replicates, len(self.t))

    def _listed(self) -> Ints:
        """Return five rows: the locus, replicate, column, k and n of each sample in turn."""
        if not self._has_tables:
            return self._samples
        taken = np.nonzero(self.n)
        return np.array([*taken, self.k[taken], self.n[taken]], dtype=np.int64)

    def _column(self, name: str, cells: Iterable[Any]) -> list[Any]:
        listed = [cells] if isinstance(cells, str) else list(cells)
        if len(listed) != len(self):
            raise ValueError(
                f"{name} has {len(listed)} entries, but the counts are of {_loci(len(self))}. The "
                f"shape of k is read as {_SHAPES}, so for loci without replicates give k[:, None]"
            )
        return [cell.item() if isinstance(cell, np.generic) else cell for cell in listed]

    def __len__(self) -> int:
        return len(self.k if self._has_tables else self.loci)

    def __getitem__(self, key: str | int | slice) -> TimeSeries:
        if isinstance(key, str):
            if key not in self.loci:
                known = ", ".join(map(repr, self.loci[:5])) + ", ..." * (len(self) > 5)
                raise KeyError(f"there is no locus {key!r}; use one of {known}")
            key = self.loci.index(key)
        if not isinstance(key, slice):
            index = range(len(self))[key]
            key = slice(index, index + 1)
        return self._take(key)

    def _take(self, key: slice | Ints) -> TimeSeries:
        """Return the loci of a slice, or those at some indices."""
        part, chosen = copy.copy(self), range(len(self))[key] if isinstance(key, slice) else key
        part.loci = [self.loci[row] for row in chosen]
        part.details = {name: [own[row] for row in chosen] for name, own in self.details.items()}
        if self._has_tables:
            part.k, part.n = self.k[key], self.n[key]
            vars(part).pop("_samples", None)
            return part
        rows = np.array(chosen, dtype=np.int64)
        firsts, ends = np.searchsorted(self._samples[0], [rows, rows + 1])
        lengths = ends - firsts
        shifts = np.repeat(ends - np.cumsum(lengths), lengths)
        part._samples = self._samples.take(np.arange(len(shifts)) + shifts, axis=1)
        part._samples[0] = np.repeat(np.arange(len(rows)), lengths)
        return part

    def __repr__(self) -> str:
        _, replicates, times = self._shape
        return (
            f"<TimeSeries: {_loci(len(self))}, {replicates} replicate{'s' * (replicates > 1)}, "
            f"{times} time{'s' * (times > 1)} from generation {self.t[0]:g} to {self.t[-1]:g}>"
        )


def _loci(count: int) -> str:
    return "1 locus" if count == 1 else f"{count:,} loci"


def checked_series(series: object) -> TimeSeries:
    """Return an argument that must be a `TimeSeries`."""
    if not isinstance(series, TimeSeries):
        raise TypeError(
            f"series={series!r:.60} is not a TimeSeries; make one with TimeSeries(t, k, n), or "
            "from a file with read_counts(path)"
        )
    return series
