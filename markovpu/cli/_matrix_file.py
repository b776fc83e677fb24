"""``--matrix``: a user's own transition matrix, as the model of a command."""

from __future__ import annotations

from markovpu._files.matrix import naming_errors, read_matrix_file
from markovpu.models import CustomModel


def read_model(
    path: str, normalize: bool = False, encoding: str | None = None, sheet: str | None = None
) -> CustomModel:
    """Return the model whose matrix, for the counts 0 to N, is in a file."""
    with naming_errors(path):
        return CustomModel(read_matrix_file(path, encoding, sheet), normalize=normalize)
