"""A slow twin of Diffusion: the textbook integrals over the scale function, in mpmath."""

from functools import cache
from itertools import pairwise

import mpmath
from numpy.polynomial.legendre import leggauss

mp = mpmath.mp.clone()
mp.dps = 45
#: The integrands need all of mp's digits against cancellation; their quadrature needs only floats.
GAUSS = [(mp.mpf((t + 1) / 2), weight / 2) for t, weight in zip(*leggauss(24), strict=True)]


def integral(function, points):
    """Integrate a function that is smooth between the points."""
    return mp.fsum(
        (b - a) * function(a + (b - a) * t) * weight
        for a, b in pairwise(points)
        for t, weight in GAUSS
    )


def crowded(marks, finest, ratio=8):
    """Return break points from 0 to 1 that crowd towards each mark."""
    reaches = [finest * ratio**k for k in range(1 - int(mp.log(finest, ratio)))]
    near = {mp.mpf(mark) + side * r for mark in marks for r in reaches for side in (-1, 0, 1)}
    return sorted({mp.zero, mp.one} | {point for point in near if 0 < point < 1})


class Twin:
    """The diffusion with mean rate * sigma * x(1 - x) and variance spread * x(1 - x)/N per step.

    The advantage sigma is s, or s(h + (1 - 2h)x).
    """

    def __init__(self, N, rate, spread, s, h=None):
        self.N, self.variance = N, mp.mpf(spread) / N
        strength, s = 2 * mp.mpf(rate) / self.variance, mp.mpf(s)
        self.linear = strength * s * (1 if h is None else h)
        self.square = 0 if h is None else strength * s * (1 - 2 * mp.mpf(h)) / 2
        self.turns = [-self.linear / (2 * self.square)] if self.square else []
        self.scale = cache(self.scale)

    @classmethod
    @cache
    def of(cls, model):
        """Return the twin of a PartialUpdate."""
        rho = mp.mpf(model.M) / model.N
        return cls(model.N, rho, rho * (2 - rho), model.s, model.h)

    def potential(self, x):
        return self.linear * x + self.square * x * x

    def scale(self, a, b):
        """Return the integral of exp(-potential) from a to b."""
        if not self.square:
            rate = self.linear
            return -mp.exp(-rate * a) * mp.expm1(-rate * (b - a)) / rate if rate else b - a
        root, turn = mp.sqrt(abs(self.square)), self.turns[0]
        low, high = root * (a - turn), root * (b - turn)
        if self.square < 0:
            area = mp.erfi(high) - mp.erfi(low)
        else:
            area = mp.erfc(low) - mp.erfc(high) if high > 0 else mp.erfc(-high) - mp.erfc(-low)
        return area * mp.sqrt(mp.pi) / (2 * root) * mp.exp(-self.potential(turn))

    def chance(self, x, outcome):
        if outcome is None:
            return mp.one
        return (self.scale(0, x) if outcome == "fixation" else self.scale(x, 1)) / self.scale(0, 1)

    def log_probability(self, i, outcome):
        x, other = mp.mpf(i) / self.N, "extinction" if outcome == "fixation" else "fixation"
        return float(-mp.log1p(self.chance(x, other) / self.chance(x, outcome)))

    def density(self, y, x, given=None):
        green = self.scale(0, min(x, y)) * self.scale(max(x, y), 1) / self.scale(0, 1)
        speed = 2 * mp.exp(self.potential(y)) / (self.variance * y * (1 - y))
        return green * speed * self.chance(y, given) / self.chance(x, given)

    def time(self, i, given=None):
        x = mp.mpf(i) / self.N
        layer = 1 / (1 + abs(self.linear) + 2 * abs(self.square))
        points = crowded([0, x, 1, *self.turns], min(layer, x, 1 - x))
        return float(integral(lambda y: self.density(y, x, given), points))


class GeneralTwin:
    """Wright-Fisher with any moderate potential of x, by plain nested quadrature."""

    def __init__(self, N, potential, joints=()):
        self.N, self.potential, self.joints = N, potential, joints

    def between(self, function, a, b, panels):
        points = {*mp.linspace(a, b, panels + 1), *(x for x in self.joints if a < x < b)}
        return integral(function, sorted(points))

    def scale(self, a, b):
        return self.between(lambda x: mp.exp(-self.potential(x)), a, b, 2)

    def fixation_probability(self, i):
        return float(self.scale(0, mp.mpf(i) / self.N) / self.scale(0, 1))

    def absorption_time(self, i):
        x = mp.mpf(i) / self.N

        def speed(y):
            return 2 * self.N * mp.exp(self.potential(y)) / (y * (1 - y))

        below = self.between(lambda y: self.scale(0, y) * speed(y), 0, x, 1)
        above = self.between(lambda y: self.scale(y, 1) * speed(y), x, 1, 1)
        return float((below * self.scale(x, 1) + above * self.scale(0, x)) / self.scale(0, 1))
