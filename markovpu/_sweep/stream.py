"""Work on a stream of chunks, such as the loci of a genome, in memory that does not grow."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, NamedTuple

from markovpu._core.progress import check_time, progress
from markovpu._files.formats import STAMP, cell_text, csv_line
from markovpu._files.notation import stored_number
from markovpu._files.records import Record, one_line
from markovpu._files.source_bytes import PathLike
from markovpu._sweep.executors import Workers
from markovpu._sweep.output_file import (
    START_AGAIN,
    OutputFile,
    StoredRow,
    check_output,
    stored_header,
)

#: Chunks handed out for each worker, so that none waits while the next is read.
_CHUNKS_AHEAD = 3


class Chunk(NamedTuple):
    """The cells that name each of some rows, and the arguments from which their results come."""

    labels: list[Record]
    arguments: tuple[Any, ...]
    #: Gives the labels that an earlier release wrote for a row. If they differ from those of today,
    #: a stored row that has them is out of date.
    former: Callable[[int], Record] | None = None
    #: Gives the arguments for some of the rows, which serve to bring those up to date.
    arguments_for: Callable[[list[int]], tuple[Any, ...]] | None = None


class _Task(NamedTuple):
    """The rows of a chunk, of which those at `missing` have only their labels so far."""

    rows: list[Record]
    missing: Sequence[int]
    arguments: tuple[Any, ...]


class Layout(NamedTuple):
    """The columns of a stream's rows, and the words for it in messages and progress bars."""

    #: These must hold whatever changes the results, since they alone match rows on resuming.
    labels: Sequence[str]
    results: Sequence[str]
    #: The results that are text. The others are read back from a file as numbers.
    text: Collection[str] = ("status", "message")
    job: str = "scan"
    unit: str = "locus"
    #: Results that a file from an earlier release may lack. It keeps its columns when it is
    #: resumed.
    added: Collection[str] = ()

    @property
    def columns(self) -> list[str]:
        """The header of the CSV file."""
        return [*self.labels, *self.results, *STAMP]

    def line(self, row: Record) -> str:
        """Return a row as a line of the CSV file."""
        return csv_line([*map(row.get, (*self.labels, *self.results)), *STAMP.values()])


def stream_rows(
    work: Callable[..., list[Record]],
    chunks: Iterable[Chunk],
    layout: Layout,
    *,
    total: int | None = None,
    jobs: Any = 1,
    executor: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Generator[Record, None, None]:
    """Yield the labels and the results of every row, in the order of the chunks.

    ``work(*chunk.arguments)`` returns the results of a chunk's rows; workers must be able to import
    it. The file `out` always holds the first rows, so resuming reads those back and goes on. An
    error, such as the loss of a worker, ends the stream. The other arguments are those of `sweep`.
    """
    workers, remaining = Workers(jobs, executor), iter(chunks)
    check_output(out, resume=resume, overwrite=overwrite)
    # A fault at the top of the input must not cost the user the file that is to be replaced.
    remaining = itertools.chain(list(itertools.islice(remaining, 1)), remaining)
    with ExitStack() as stack:
        file = None
        if out is not None:
            if resume and (header := stored_header(out)) and not {*layout.added} & {*header}:
                layout = layout._replace(
                    results=[k for k in layout.results if k not in layout.added]
                )
            file = OutputFile(out, layout.columns, layout.job, resume=resume, overwrite=overwrite)
            stack.enter_context(file)
        advance = stack.enter_context(progress(total or 0, layout.job, layout.unit))
        remedy = f"; the rows so far are in {out}, so resume (--resume)" if file else ""
        complete = partial(_completed, workers, work, f"the {layout.job} stopped", remedy)
        if file and resume:
            stored = _Stored(file, remaining, layout)
            for rows in stack.enter_context(closing(stored.up_to_date(complete))):
                advance(len(rows))
                yield from rows
            remaining = stored.later
        tasks = (_Task(c.labels, range(len(c.labels)), c.arguments) for c in remaining)
        for rows in stack.enter_context(closing(complete(tasks))):
            if file:
                file.append("".join(map(layout.line, rows)))
            advance(len(rows))
            yield from rows


def _completed(
    workers: Workers,
    work: Callable[..., list[Record]],
    stopped: str,
    remedy: str,
    tasks: Iterable[_Task],
) -> Generator[list[Record], None, None]:
    """Yield the rows of each task in turn, with the results that it lacked."""
    waiting: collections.deque[_Task] = collections.deque()

    def calls() -> Iterator[tuple[Any, ...]]:
        for task in tasks:
            waiting.append(task)
            yield (work, *task.arguments) if task.missing else (list,)

    finished = workers.run(_call, calls(), ahead=_CHUNKS_AHEAD * workers.size, in_order=True)
    with closing(finished):
        for _, results in finished:
            if isinstance(results, Exception):
                check_time()  # a worker that has stopped at the time limit is no fault
                raise ChildProcessError(f"{stopped}: {one_line(results)}{remedy}")
            task = waiting.popleft()
            rows = task.rows.copy()
            for index, found in zip(task.missing, results, strict=True):
                rows[index] = rows[index] | found
            yield rows


def _call(function: Callable[..., list[Record]], *arguments: Any) -> list[Record]:
    return function(*arguments)


class _Stored:
    """The chunks that a file holds whole. Once they are read, `later` has the other chunks."""

    def __init__(self, file: OutputFile, chunks: Iterator[Chunk], layout: Layout) -> None:
        self._file, self._layout, self.later = file, layout, chunks
        self._end, self._rows = file.stored_rows()

    def _tasks(self) -> Iterator[_Task]:
        for chunk in self.later:
            found = list(itertools.islice(self._rows, len(chunk.labels)))
            rows = [self._read_back(chunk, *pair) for pair in enumerate(found)]
            if len(rows) < len(chunk.labels):
                self.later = itertools.chain([chunk], self.later)
                return
            missing = [index for index, row in enumerate(rows) if row is None]
            arguments = chunk.arguments_for(missing) if missing and chunk.arguments_for else ()
            self._end = found[-1].end if found else self._end
            kept = [row or labels for row, labels in zip(rows, chunk.labels, strict=True)]
            yield _Task(kept, missing, arguments)
        for row in self._rows:
            job = self._layout.job
            raise ValueError(f"{row.where} is past the end of this {job}; {START_AGAIN}")

    def up_to_date(
        self, complete: Callable[[Iterable[_Task]], Generator[list[Record], None, None]]
    ) -> Generator[list[Record], None, None]:
        """Yield the rows of each chunk. From the first that is out of date, write the file anew."""
        tasks, start = self._tasks(), self._end
        for task in tasks:
            if task.missing:
                finished = complete(itertools.chain([task], tasks))
                with closing(finished), self._file.rewritten(start) as write:
                    for rows in finished:
                        write(map(self._layout.line, rows))
                        yield rows
                return
            start = self._end
            yield task.rows
        self._file.cut(self._end)

    def _read_back(self, chunk: Chunk, index: int, row: StoredRow) -> Record | None:
        """Return a stored row with its labels, or None if it is out of date."""
        labels, layout = chunk.labels[index], self._layout

        def differing(labels: Record) -> list[str]:
            return [k for k in layout.labels if row.cells[k] != cell_text(labels.get(k))]

        for name in differing(labels):
            if chunk.former and not differing(chunk.former(index)):
                return None
            raise ValueError(
                f"{row.where} has {name}={row.cells[name]}, where this {layout.job} has "
                f"{name}={cell_text(labels.get(name))}; {START_AGAIN}"
            )
        results = stored_results(row, layout.results, layout.text)
        return labels | results | {name: results.get(name) for name in layout.added}


def stored_results(row: StoredRow, names: Iterable[str], text: Collection[str]) -> Record:
    """Return the results in a row of a file, as they were before they were written."""
    results: Record = {}
    for name in names:
        cell = row.cells[name]
        try:
            if name in text or not cell:
                results[name] = cell or None
            else:
                results[name] = int(cell) if cell.isdecimal() else stored_number(cell)
        except (ValueError, ArithmeticError):
            raise ValueError(
                f"{row.where}: {name}={cell!r} is not a number; remove the row"
            ) from None
    return results
