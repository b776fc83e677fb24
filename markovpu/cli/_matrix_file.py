"""A user's own transition matrix, read from a file."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import markovpu
from markovpu.models import Model


def read_model(path: str) -> Model:
    """Return the model whose matrix is in a NumPy .npy file, a SciPy sparse .npz file or text."""
    try:
        matrix = _read_matrix(Path(path))
    except (ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} holds no matrix ({error}); write it with numpy.save, scipy.sparse.save_npz "
            "or as rows of numbers parted by commas or spaces"
        ) from None
    model: Model = markovpu.CustomModel(matrix)
    return model


def _read_matrix(path: Path) -> Any:
    if path.suffix.lower() == ".npy":
        return np.load(path, allow_pickle=False)
    if path.suffix.lower() == ".npz":
        from scipy.sparse import load_npz

        return load_npz(path)
    text = path.read_text(encoding="utf-8-sig")
    if not text.strip():
        raise ValueError("it is empty")
    return np.loadtxt(text.splitlines(), delimiter="," if "," in text else None, ndmin=2)
