"""A user's own transition matrix, read from a file."""

from __future__ import annotations

import contextlib
import io
import re
import zipfile
from typing import Any

import numpy as np

from markovpu._core.types import Number
from markovpu._files.cell_numbers import NumberReader
from markovpu._files.text import all_rows, decode, is_blank, read_bytes
from markovpu.models import CustomModel, Model

#: Rows of cells by their numbers in the file.
_Rows = dict[int, list[str]]
_NUMPY_MARK, _ZIP_MARK = b"\x93NUMPY", b"PK\x03\x04"
_STARTS_AS_NUMBER = re.compile(r"\W*\d")
#: No probability has thousands, so a comma inside a cell is a decimal mark.
_READER = NumberReader((), ",", ".")


def read_model(path: str) -> Model:
    """Return the model whose matrix is in a NumPy .npy file, a SciPy sparse .npz file or text."""
    try:
        return CustomModel(_matrix(read_bytes(path)))
    except (ValueError, TypeError, EOFError) as error:
        raise ValueError(f"{path}: {error}") from None


def _matrix(data: bytes) -> Any:
    if data.startswith(_NUMPY_MARK):
        return np.load(io.BytesIO(data), allow_pickle=False)
    if data.startswith(_ZIP_MARK):
        return _sparse_matrix(data)
    rows, labels = _without_labels(_cells(decode(data)[0]))
    return [
        [_entry(cell, number, column) for column, cell in enumerate(row, start=1 + labels)]
        for number, row in rows.items()
    ]


def _sparse_matrix(data: bytes) -> Any:
    from scipy.sparse import load_npz

    try:
        return load_npz(io.BytesIO(data))
    except (ValueError, KeyError, zipfile.BadZipFile):
        raise ValueError(
            "it is a workbook or an archive with no sparse matrix; write the matrix with "
            "scipy.sparse.save_npz or numpy.save, or save it as CSV"
        ) from None


def _cells(text: str) -> _Rows:
    """Return the rows from the first that holds numbers, without blank rows and comments."""
    text = re.sub(r"(?m)^ *# [^\r\n]*", "", text)
    last = next((line for line in reversed(text.splitlines()) if not is_blank([line])), "")
    delimiter = next((sign for sign in ";\t," if sign in last.strip()), " ")
    rows: _Rows = {}
    for number, row in enumerate(all_rows(text, delimiter), start=1):
        while row and not row[-1]:
            row.pop()
        has_numbers = sum(bool(_STARTS_AS_NUMBER.match(cell)) for cell in row[:4]) > 1
        if not is_blank(row) and (rows or has_numbers):
            rows[number] = row
    if not rows:
        raise ValueError("it holds no matrix; give rows of numbers parted by commas or spaces")
    return rows


def _without_labels(rows: _Rows) -> tuple[_Rows, int]:
    """Return the rows without the labels that pandas and R add, and the columns that those took."""
    first = next(iter(rows))
    if len(rows) > 1 and _are_counts([cell for cell in rows[first] if cell[:1].isdigit()]):
        del rows[first]
    heads = [row[0] for row in rows.values()]
    if _are_counts(heads) or not any(_STARTS_AS_NUMBER.match(head) for head in heads):
        return {number: row[1:] for number, row in rows.items()}, 1
    return rows, 0


def _are_counts(cells: list[str]) -> bool:
    """Return whether cells count up from 0 or 1, past any probability."""
    counts = [str(k) for k in range(len(cells) + 1)]
    return len(cells) > 2 and cells in (counts[:-1], counts[1:])


def _entry(cell: str, number: int, column: int) -> Number:
    plain = cell.replace(",", ".")
    with contextlib.suppress(ValueError):
        return float(plain)  # fifty times faster, and a matrix may have millions of cells
    try:
        return _READER.read("P", plain, whole=False)
    except ValueError as error:
        raise ValueError(f"row {number}, column {column}: {error}") from None
