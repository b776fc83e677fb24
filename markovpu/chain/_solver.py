"""Chain itself: each kind of question lives in a module of its own."""

from __future__ import annotations

from markovpu.chain._absorption import Absorption
from markovpu.chain._evolution import Evolution
from markovpu.chain._hitting import Hitting
from markovpu.chain._matrices import Matrices
from markovpu.chain._spectrum import Spectrum


class Chain(Absorption, Evolution, Hitting, Matrices, Spectrum):
    """Exact answers from the true Markov chain of a model.

    Answers are right to a relative 1e-11 up to N = 1000 and 1e-9 beyond, however small they are.
    Where that cannot be reached, a question raises `AccuracyError`. Work is done at the first
    question that needs it, and kept.

    Parameters
    ----------
    model : model
        Any model whose number of mutants is a Markov chain.
    method : {"auto", "direct", "graded"}
        ``"direct"`` solves one equation for each state. ``"graded"`` solves the same equations at
        about a thousand states and interpolates between them, which reaches N = 1e9.
        ``"auto"`` takes the faster one that keeps the accuracy.
    max_memory : int
        In bytes. A question that needs more raises `LimitError` before it starts.

    Examples
    --------
    >>> from markovpu import Chain, PartialUpdate
    >>> chain = Chain(PartialUpdate(1000, rho=0.25, s=0.01))
    >>> round(chain.fixation_probability(), 8)
    0.01130866
    """
