"""Moved to `changing`."""

from markovpu.chain.changing._steps import Resolutions, Steps
from markovpu.chain.changing._workload import Workload

__all__ = ["Resolutions", "Steps", "Workload"]
