"""The exceptions that markovpu raises beside ValueError and TypeError."""


class AccuracyError(ArithmeticError):
    """No available method reaches the promised accuracy for this question."""


class LimitError(ValueError):
    """The call would take more memory or time than allowed; the message names one that fits."""


class MemoryLimitError(LimitError, MemoryError):
    """The call would take more than ``max_memory``."""
