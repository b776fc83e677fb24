"""The exceptions that markovpu raises beside ValueError and TypeError."""


class AccuracyError(ArithmeticError):
    """No available method reaches the promised accuracy for this question."""

    __module__ = "markovpu"


class RangeError(AccuracyError):
    """The answer itself lies beyond the range of a float, as does a time of over 1e308 steps."""

    __module__ = "markovpu"


class LimitError(ValueError):
    """The call would take more memory or time than allowed; the message names one that fits."""

    __module__ = "markovpu"


class MemoryLimitError(LimitError, MemoryError):
    """The call would take more than ``max_memory``."""


class TimeLimitError(LimitError):
    """The call has run for ``max_seconds`` and was stopped."""
