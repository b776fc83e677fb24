"""Running many calls: in this process, in worker processes, on an executor or on a Dask cluster."""

from __future__ import annotations

import asyncio
import functools
import queue
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from markovpu._core import checks
from markovpu._sweep.workers import WorkerPool, usable_cores

_Result = TypeVar("_Result")

#: While no call finishes, a cluster's connection is checked this often, in seconds.
_CHECK_INTERVAL = 0.5
#: Workers may join a cluster later, so it is given work for at least this many.
_LEAST_CLUSTER = 16


class Workers:
    """Where calls run, from the arguments `jobs` and `executor` of a public function."""

    def __init__(self, jobs: Any = 1, executor: Any = None) -> None:
        if executor is not None and jobs != 1:
            raise ValueError(f"both jobs={jobs} and an executor are given; give one of them")
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                f"executor={executor!r:.60} is not an executor; give one such as "
                "ProcessPoolExecutor()"
            )
        every_core = checks.real("jobs", jobs) == -1
        self._jobs = usable_cores() if every_core else checks.whole("jobs", jobs, 1)
        # The executor that a Dask client offers never resolves a future that the cluster cancels.
        client = getattr(executor, "_client", None)
        is_wrapper = hasattr(client, "get_executor")
        self._executor: Any = client if is_wrapper else executor
        self._is_dask = hasattr(self._executor, "get_executor")
        self._dask_options = (getattr(executor, "_kwargs", {}) if is_wrapper else {}) | {
            "pure": False
        }

    @property
    def size(self) -> int:
        """About how many calls run at once."""
        if self._is_dask:
            self._check_connection()
            return max(_LEAST_CLUSTER, int(sum(self._executor.nthreads().values())))
        if self._executor is None:
            return min(self._jobs, usable_cores())
        return int(getattr(self._executor, "_max_workers", usable_cores()))

    def run(
        self,
        function: Callable[..., _Result],
        calls: Iterable[tuple[Any, ...]],
        *,
        ahead: int,
        in_order: bool = False,
    ) -> Generator[tuple[int, _Result | Exception], None, None]:
        """Yield the index of each call with its result, or with the error that lost it its worker.

        At most `ahead` calls are taken from `calls` before their results are yielded.
        """
        if self._executor is None and self._jobs == 1:
            yield from enumerate(function(*arguments) for arguments in calls)
            return
        running: dict[int, Any] = {}
        done: queue.SimpleQueue[int] = queue.SimpleQueue()
        waiting: set[int] = set()

        def finished(at_most: int) -> Iterator[tuple[int, _Result | Exception]]:
            while len(running) > at_most or not done.empty():
                waiting.add(self._next(done))
                while waiting and (index := min(running if in_order else waiting)) in waiting:
                    waiting.remove(index)
                    yield index, self._result(running.pop(index))

        with self._started(running) as executor:
            for index, arguments in enumerate(calls):
                running[index] = self._submit(executor, function, arguments)
                running[index].add_done_callback(functools.partial(_report, done, index))
                yield from finished(ahead - 1)
            yield from finished(0)

    @contextmanager
    def _started(self, running: dict[int, Any]) -> Iterator[Any]:
        if self._executor is None:
            with WorkerPool(self.size) as pool:
                yield pool
            return
        try:
            yield self._executor
        finally:
            for future in running.values():
                (future.release if self._is_dask else future.cancel)()

    def _submit(self, executor: Any, function: Callable[..., Any], call: tuple[Any, ...]) -> Any:
        try:
            if self._is_dask:
                # Bound together, so that Dask does not search the arguments for its own objects.
                return executor.submit(functools.partial(function, *call), **self._dask_options)
            return executor.submit(function, *call)
        except Exception as error:
            self._check_connection()
            if not self._is_dask and not isinstance(error, BrokenExecutor):
                raise
            failed: Future[Any] = Future()
            failed.set_exception(error)
            return failed

    def _next(self, done: queue.SimpleQueue[int]) -> int:
        while True:
            try:
                return done.get(timeout=_CHECK_INTERVAL)
            except queue.Empty:
                self._check_connection()

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except (CancelledError, asyncio.CancelledError):
            self._check_connection()
            cause = "the cluster was restarted, or" if self._is_dask else "the executor"
            return ChildProcessError(f"{cause} cancelled this work; run it again")
        except Exception as error:
            self._check_connection()
            return error

    def _check_connection(self) -> None:
        if self._is_dask and self._executor.status != "running":
            raise ConnectionError(
                "the connection to the Dask scheduler is lost; start it again, and resume if the "
                "rows went to a file"
            ) from None


def _report(done: queue.SimpleQueue[int], index: int, future: object) -> None:
    done.put(index)
