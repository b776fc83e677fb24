"""Work on a stream of chunks, such as the loci of a genome, in memory that does not grow."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

from markovpu._core.progress import progress
from markovpu._files.formats import STAMP, cell_text, csv_line
from markovpu._files.notation import stored_number
from markovpu._files.records import Record, one_line
from markovpu._files.source_bytes import PathLike
from markovpu._sweep.executors import Workers
from markovpu._sweep.output_file import START_AGAIN, OutputFile, StoredRow, check_output

#: Chunks handed out for each worker, so that none waits while the next is read.
_CHUNKS_AHEAD = 3


class Chunk(NamedTuple):
    """The cells that name each of some rows, and the arguments from which their results come."""

    labels: list[Record]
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
            file = OutputFile(out, layout.columns, layout.job, resume=resume, overwrite=overwrite)
            stack.enter_context(file)
        advance = stack.enter_context(progress(total or 0, layout.job, layout.unit))
        if file and resume:
            remaining = yield from _resumed(file, remaining, layout, advance)
        labels: collections.deque[list[Record]] = collections.deque()

        def calls() -> Iterator[tuple[Any, ...]]:
            for chunk in remaining:
                labels.append(chunk.labels)
                yield chunk.arguments

        finished = workers.run(work, calls(), ahead=_CHUNKS_AHEAD * workers.size, in_order=True)
        for _, results in stack.enter_context(closing(finished)):
            if isinstance(results, Exception):
                remedy = f"; the rows so far are in {out}, so resume (--resume)" if file else ""
                raise ChildProcessError(f"the {layout.job} stopped: {one_line(results)}{remedy}")
            rows = [named | row for named, row in zip(labels.popleft(), results, strict=True)]
            if file:
                file.append("".join(map(layout.line, rows)))
            advance(len(rows))
            yield from rows


def _resumed(
    file: OutputFile, chunks: Iterator[Chunk], layout: Layout, advance: Callable[[float], object]
) -> Generator[Record, None, Iterator[Chunk]]:
    """Yield the rows of the chunks that the file holds whole, and return the other chunks."""
    end, stored = file.stored_rows()
    for chunk in chunks:
        found = list(itertools.islice(stored, len(chunk.labels)))
        rows = [_read_back(*pair, layout) for pair in zip(chunk.labels, found, strict=False)]
        if len(rows) < len(chunk.labels):
            file.cut(end)
            return itertools.chain([chunk], chunks)
        end = found[-1].end if found else end
        advance(len(rows))
        yield from rows
    for row in stored:
        raise ValueError(f"{row.where} is past the end of this {layout.job}; {START_AGAIN}")
    file.cut(end)
    return iter(())


def _read_back(labels: Record, row: StoredRow, layout: Layout) -> Record:
    for name in layout.labels:
        if row.cells[name] != cell_text(labels.get(name)):
            raise ValueError(
                f"{row.where} has {name}={row.cells[name]}, where this {layout.job} has "
                f"{name}={cell_text(labels.get(name))}; {START_AGAIN}"
            )
    return labels | stored_results(row, layout.results, layout.text)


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
