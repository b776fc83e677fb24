"""``--matrix``: a user's own transition matrix, as the model of a command."""

from __future__ import annotations

from markovpu._files.matrix import read_matrix_file
from markovpu.models import CustomModel, Model


def read_model(path: str, normalize: bool = False) -> Model:
    """Return the model whose matrix, for the counts 0 to N, is in a file."""
    try:
        return CustomModel(read_matrix_file(path), normalize=normalize)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
