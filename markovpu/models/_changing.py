"""What the populations that change have in common."""

from __future__ import annotations

from markovpu.models._base import Model


class ChangingModel(Model):
    """A population whose model changes over time."""
