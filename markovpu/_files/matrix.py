"""A transition matrix in a file. Its kind is told from its content."""

from __future__ import annotations

import io
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from markovpu._files.matrix_lines import matrix_lines
from markovpu._files.matrix_text import read_text_matrix
from markovpu._files.source import Source
from markovpu._files.source_bytes import ZIP_MARK, PathLike, opened, unpacked

_NUMPY_MARK, _MARKET_MARK, _MATLAB_MARK = b"\x93NUMPY", b"%%matrixmarket", b"MATLAB "


def read_matrix_file(path: PathLike, encoding: str | None = None, sheet: str | None = None) -> Any:
    """Return the matrix in a file, with its labels if it has any. Its entries are not checked."""
    if path == "-" or not Path(path).expanduser().is_file():  # a pipe can be read only once
        with opened(path) as pipe, tempfile.TemporaryDirectory() as folder:
            with Path(folder, "copy").open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
            return read_matrix_file(copy.name, encoding, sheet)
    with opened(path) as packed, unpacked(packed) as file:
        start = file.read(32)
        file.seek(0)
        if start.startswith(_NUMPY_MARK):
            return _loaded("NumPy", np.load, file)
        if start.lower().lstrip(b"\xef\xbb\xbf").startswith(_MARKET_MARK):
            from scipy.io import mmread

            return _loaded("Matrix Market", mmread, io.BytesIO(file.read().lstrip(b"\xef\xbb\xbf")))
        if start.startswith(_MATLAB_MARK):
            return _matlab_matrix(file, start)
        if start.startswith(ZIP_MARK) and _holds_arrays(file):
            return _sparse_matrix(file)
    return read_text_matrix(_only_sheet(Source(path, encoding=encoding, sheet=sheet)))


def _only_sheet(source: Source) -> Source:
    """Return the one sheet of a workbook that has rows of numbers."""
    sheets = source.sheets()
    if len(sheets) == 1:
        return source
    found = [
        name
        for name, sheet in sheets.items()
        if sum(line.is_numeric for line in matrix_lines(sheet)) > 1
    ]
    if len(found) > 1:
        listed = " and ".join(map(repr, found))
        raise ValueError(f"the sheets {listed} each hold numbers; choose one (--sheet)")
    return sheets[found[0]] if found else source


@contextmanager
def naming_errors(path: PathLike) -> Iterator[None]:
    """Put the name of the file before the message of whatever is wrong with its matrix."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise type(error)(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _loaded(kind: str, load: Callable[[Any], Any], file: Any) -> Any:
    try:
        return load(file)
    except MemoryError:
        raise
    except Exception as error:  # each reader has errors of its own for damaged data
        raise ValueError(f"it cannot be read as a {kind} file ({error}); save it again") from None


def _holds_arrays(file: Any) -> bool:
    try:
        return any(name.endswith(".npy") for name in zipfile.ZipFile(file).namelist())
    except zipfile.BadZipFile:
        return False


def _sparse_matrix(file: Any) -> Any:
    from scipy.sparse import load_npz

    file.seek(0)
    try:
        return load_npz(file)
    except (ValueError, KeyError, zipfile.BadZipFile):
        raise ValueError(
            "it is an archive with no sparse matrix; write the matrix with scipy.sparse.save_npz "
            "or numpy.save, or save it as CSV"
        ) from None


def _matlab_matrix(file: Any, start: bytes) -> Any:
    """Return the one square matrix among the variables, or that which is named P."""
    from scipy.io import loadmat

    if start.startswith(_MATLAB_MARK + b"7.3"):
        raise ValueError("it is in MATLAB's format 7.3; save it with save(file, 'P', '-v7')")
    square = {
        name: value
        for name, value in _loaded("MATLAB", loadmat, file).items()
        if getattr(value, "ndim", 0) == 2 and value.shape[0] == value.shape[1] > 1
    }
    if len(square) != 1 and "P" not in square:
        found = f"the square matrices {', '.join(square)}" if square else "no square matrix"
        raise ValueError(f"it holds {found}; save the transition matrix alone, or name it P")
    return square["P"] if "P" in square else square.popitem()[1]
