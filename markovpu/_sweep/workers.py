"""A pool of worker processes, each with one BLAS thread.

ProcessPoolExecutor does not serve. A spawned worker runs the caller's script again, which then
needs a main guard, and a forked one keeps the BLAS threads of its parent. These workers are new
interpreters that import markovpu alone, and take pickled calls through a pipe.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class WorkerPool(ThreadPoolExecutor):
    """An executor whose threads each feed one process. A process that dies loses one call."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._workers: dict[int, _Worker] = {}
        self._starting = threading.Lock()
        self._closed = False

    def submit(self, fn: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        """Run a call in a worker process."""
        return super().submit(self._call, (fn, args, kwargs))

    def __exit__(self, *error: object) -> None:
        """End the processes at once, with any calls that they are running."""
        self.shutdown(wait=False, cancel_futures=True)
        with self._starting:
            self._closed = True
            for worker in self._workers.values():
                worker.process.kill()
        self.shutdown()
        for worker in self._workers.values():
            worker.close()

    def _call(self, call: object) -> Any:
        request, thread = _pickled(call), threading.get_ident()
        with self._starting:
            if self._closed:
                raise ChildProcessError("the pool is closed")
            if thread in self._workers and self._workers[thread].process.poll() is not None:
                self._workers.pop(thread).close()
            if thread not in self._workers:
                self._workers[thread] = _Worker()
        return self._workers[thread].call(request)


class _Worker:
    def __init__(self) -> None:
        # In a file, a worker's output cannot disturb the rows, and its last message can be read.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, **dict.fromkeys(_THREAD_SETTINGS, "1")},
        )

    def call(self, request: bytes) -> Any:
        assert self.process.stdin is not None and self.process.stdout is not None
        try:
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            succeeded, result = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ChildProcessError(self._cause_of_death()) from None
        if not succeeded:
            raise ChildProcessError(result)
        return result

    def _cause_of_death(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout=1)
        self.process.kill()
        status = self.process.wait()
        if status < 0:
            return f"the worker was ended by signal {-status}; if memory ran out, use fewer jobs"
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").splitlines()[-1:]
        return ": ".join([f"the worker ended with status {status}", *last_line])

    def close(self) -> None:
        with contextlib.suppress(OSError), self._log, self.process:
            self.process.kill()


def _pickled(call: object) -> bytes:
    """Return a call as bytes. Lambdas and a script's own functions need cloudpickle."""
    with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
        request = pickle.dumps(call)
        if b"__main__" not in request:
            return request
    try:
        import cloudpickle  # type: ignore[import-untyped, import-not-found, unused-ignore]
    except ImportError:
        raise ValueError(
            "a function from a script or a notebook cannot be sent to a worker; move it to a "
            "module, use jobs=1, or run: pip install cloudpickle"
        ) from None
    return bytes(cloudpickle.dumps(call))


def serve() -> None:
    """Answer calls until the pipe closes, as it does when the parent ends or is killed."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        request = requests.get()
        try:
            function, args, kwargs = pickle.loads(request)
            reply = pickle.dumps((True, function(*args, **kwargs)))
        except Exception as error:
            reply = pickle.dumps((False, f"{type(error).__name__}: {error}"))
        replies.write(reply)
        replies.flush()


def _listen(requests: queue.SimpleQueue[bytes]) -> None:
    """Watch the pipe even during a call, so that no worker outlives its parent."""
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)
