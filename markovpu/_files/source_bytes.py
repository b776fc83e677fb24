"""The bytes of a file or of standard input, unpacked if they are compressed."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

PathLike = str | os.PathLike[str]

ZIP_MARK, OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
#: The first bytes of each kind of compressed file, and the standard module that opens it.
_COMPRESSED = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "lzma"}
_COMPRESSED |= {b"BZh%d1AY" % level: "bz2" for level in range(1, 10)}


@contextmanager
def opened(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file as it is, or standard input for "-"."""
    if path != "-":
        with Path(path).expanduser().open("rb") as file:
            yield file
    elif sys.stdin is None:
        raise ValueError("standard input is closed; give the name of a file")
    else:
        yield sys.stdin.buffer


@contextmanager
def unpacked(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield the content of a file that can seek. Its first bytes tell whether it is compressed."""
    start = file.read(max(map(len, _COMPRESSED)))
    file.seek(0)
    packer = next((name for mark, name in _COMPRESSED.items() if start.startswith(mark)), None)
    if packer is None:
        yield file
        return
    try:
        with importlib.import_module(packer).open(file) as content:
            yield content
    except (ValueError, ImportError, MemoryError):
        raise
    except Exception as error:  # each module has errors of its own for damaged data
        raise ValueError(
            f"it is a damaged or incomplete {packer} file ({error}); copy it again"
        ) from None
