"""Fitting a model to time series, a chunk of loci at a time."""

from __future__ import annotations

import collections
import hashlib
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._files.records import Record, Records, one_line
from markovpu._parameters.models import describe
from markovpu._sweep.stream import Chunk, Layout, stream_rows
from markovpu.inference import _profiles
from markovpu.inference._problem import Problem
from markovpu.inference._scan import scan
from markovpu.inference._search import searched
from markovpu.inference._series import TimeSeries, checked_series
from markovpu.models._base import Model

#: The series in a chunk of a scan of s. Each chunk builds its own matrices, so it must be large.
_SERIES_IN_A_CHUNK = 10_000
_POOLED = "all"


def fit(
    model: Model,
    series: TimeSeries,
    *,
    free: str | Sequence[str] = "s",
    shared: bool = False,
    i: int | None = None,
    x: float | None = None,
    replace: bool = True,
    bounds: Mapping[str, tuple[float, float]] | tuple[float, float] | None = None,
    level: float = 0.95,
    jobs: int = 1,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Records:
    """Estimate parameters from allele counts over time, by maximising the exact likelihood.

    Loci are taken to be unlinked, and the replicates of a locus share its parameters.

    Parameters
    ----------
    model : model
        It gives the parameters that are not free. With ``h`` it is diploid, and otherwise haploid.
        In a `History`, the fitted selection holds in every epoch.
    series : TimeSeries
    free : str or sequence of str
        One or more of ``"s"``, ``"h"``, ``"w"``, ``"N"`` and ``"rho"``. For ``"w"``, the estimates
        are ``w1`` and ``w2``, the fitnesses with one and two copies relative to none.
    shared : bool
        Whether all loci share the parameters, as they do N.
    i, x : int or float, optional
        The count or the frequency at generation 0. By default, every count from 0 to N is equally
        likely at the first time.
    replace : bool
        Whether samples are drawn with replacement (binomial) or without (hypergeometric).
    bounds : dict, optional
        The range to search for some parameters, such as ``{"s": (0, 1)}``. By default a fitness
        lies from 0.01 to 11, N from 2 to 1e9, and rho from 0.001 to 1.
    level : float
        The confidence level of the profile-likelihood intervals.
    jobs, executor, out, resume, overwrite
        As for `sweep`.

    Returns
    -------
    list of dict
        A row for each locus, or one for all if `shared`; it prints as a table. It has ``s``,
        ``s_lower`` and ``s_upper`` and so on, the ``log_likelihood`` at the maximum, the
        ``likelihood_ratio`` (twice the gain over no selection) and its chi-squared ``p_value``.
        ``status`` is "ok", or else ``message`` explains it: "open interval", "second peak",
        "bound", "flat", "no variation", "no test" or "failed". What the data do not give is None.

    Examples
    --------
    >>> from markovpu import WrightFisher
    >>> from markovpu.inference import TimeSeries, fit
    >>> series = TimeSeries([0, 20, 40, 60, 100], [8, 17, 22, 43, 70], 100)
    >>> (row,) = fit(WrightFisher(4000), series)
    >>> [round(row[name], 4) for name in ("s_lower", "s", "s_upper")], row["status"]
    ([0.0228, 0.0326, 0.043], 'ok')
    """
    problem, series = Problem.of(model, free, bounds, i, x, replace, level), checked_series(series)
    if not isinstance(shared, bool | np.bool_):
        raise TypeError(f"shared={shared!r:.40} is not True or False; give one of them")
    problem.check(series)
    job = Job(problem, bool(shared), list(series.details))
    size = job.chunk_size(len(series), series.k.shape[1])
    parts = (series[first : first + size] for first in range(0, len(series), size))
    batch = {"jobs": jobs, "executor": executor, "out": out}
    rows = job.rows(parts, len(series), resume=resume, overwrite=overwrite, **batch)
    return job.records(rows, series.notes)


class Job:
    """A fit as a stream of rows. `details` are the columns that describe each locus."""

    def __init__(self, problem: Problem, shared: bool, details: Sequence[str]) -> None:
        self._problem, self._shared = problem, shared
        self._counts: collections.Counter[str] = collections.Counter()
        replaced = {*problem.free, *(("s", "h") if "w" in problem.free else ())}
        replaced |= {"M"} if {"N", "rho"} & {*problem.free} else set()
        described = describe(problem.model)
        if "rho" in problem.free:
            described["model"] = "PartialUpdate"
        self._fixed = {name: value for name, value in described.items() if name not in replaced}
        results = _profiles.result_columns(problem)
        self._details = [] if shared else list(details)
        for name in {*self._details} & {"locus", "checksum", *self._fixed, *results}:
            raise ValueError(f"the series has a detail {name!r}, which a fit has too; rename it")
        self.layout = Layout(["locus", *self._details, *self._fixed, "checksum"], results)

    def chunk_size(self, loci: int, replicates: int) -> int:
        """Return the number of loci that are fitted together."""
        if self._shared:
            return loci
        return max(_SERIES_IN_A_CHUNK // replicates, 1) if self._problem.free == ("s",) else 1

    def rows(
        self, parts: Iterable[TimeSeries], loci: int, **batch: Any
    ) -> Generator[Record, None, None]:
        """Yield the rows in order. `batch` has the options of `stream_rows`."""
        total = 1 if self._shared else loci
        for row in stream_rows(fit_loci, self._chunks(parts), self.layout, total=total, **batch):
            self._counts[row["status"]] += 1
            yield row

    def _chunks(self, parts: Iterable[TimeSeries]) -> Iterator[Chunk]:
        problem = self._problem
        options = problem.free, sorted(problem.bounds.items()), problem.origin, problem.replace
        settings = repr((self._fixed, *options, problem.level)).encode()

        def checksum(part: TimeSeries, which: int | slice) -> str:
            """Tell a row from that of other data or settings, for resuming."""
            data = b"".join(table.tobytes() for table in (part.t, part.k[which], part.n[which]))
            return "c" + hashlib.blake2b(settings + data, digest_size=5).hexdigest()

        for part in parts:
            problem.check(part)
            if self._shared:
                labels = [
                    {"locus": _POOLED, **self._fixed, "checksum": checksum(part, slice(None))}
                ]
            else:
                labels = [
                    {"locus": locus}
                    | {name: part.details[name][row] for name in self._details}
                    | self._fixed
                    | {"checksum": checksum(part, row)}
                    for row, locus in enumerate(part.loci)
                ]
            yield Chunk(labels, (problem, part, self._shared))

    @property
    def has_failed(self) -> bool:
        """Whether a row so far has failed."""
        return _profiles.FAILED in self._counts

    def notes(self) -> list[str]:
        """Return a count of the rows so far that are not plain estimates."""
        odd = [f"{count:,} {status}" for status, count in self._counts.items() if status != "ok"]
        total = self._counts.total()
        return (
            [f"of {total:,} rows: {', '.join(odd)}; see their messages"]
            if odd and total > 1
            else []
        )

    def records(self, rows: Iterable[Record], notes: Iterable[str]) -> Records:
        """Return the rows as a table, with the model above it and the notes below."""
        rows, hidden = list(rows), {*self._fixed, "checksum", "chromosome", "position"}
        if not any(row["message"] for row in rows):
            hidden.add("message")
        if not self._problem.neutral:
            hidden |= {"likelihood_ratio", "p_value"}
        return Records(
            rows, parameters=self._fixed, notes=[*notes, *self.notes()], unprinted=hidden
        )


def fit_loci(problem: Problem, series: TimeSeries, shared: bool) -> list[Record]:
    """Return the results of each locus, or of all together."""
    copies = np.array([series.k, series.n - series.k])
    seen = copies.reshape(2, 1 if shared else len(series), -1).max(axis=2) > 0
    varies, varied = seen[0] & seen[1], series
    if not shared and varies.any():
        varied = TimeSeries(series.t, series.k[varies], series.n[varies])
    results = iter(_results(problem, varied, shared) if varies.any() else ())
    messages = {
        (False, False): "it has no sample",
        (False, True): "the allele is absent from every sample",
        (True, False): "the allele is fixed in every sample",
    }
    return [
        _profiles.empty_row(problem, _profiles.NO_VARIATION, messages[types])
        if types in messages
        else next(results)
        for types in map(tuple, seen.T.tolist())
    ]


def _results(problem: Problem, series: TimeSeries, shared: bool) -> list[Record]:
    try:
        if problem.free == ("s",):
            return scan(problem, series, shared)
        with searched(problem, series) as search:
            return [search.row()]
    except (AccuracyError, LimitError) as error:
        rows = range(1 if shared else len(series))
        return [_profiles.empty_row(problem, _profiles.FAILED, one_line(error)) for _ in rows]
