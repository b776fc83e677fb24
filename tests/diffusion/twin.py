"""A slow twin of Diffusion: the textbook integrals over the scale function, in mpmath."""

from functools import cache

import mpmath

mp = mpmath.mp.clone()
mp.dps = 45
#: The integrands need all of mp's digits against cancellation; their quadrature needs fewer.
coarse = mpmath.mp.clone()
coarse.dps = 15


def integral(function, points):
    """Integrate a positive function between the points, relative to its largest value there."""
    pairs = list(zip(points, points[1:], strict=False))
    size = max(function((a + b) / 2) * (b - a) for a, b in pairs)

    def panel(a, b):
        def scaled(t):
            return coarse.mpf(function(a + (b - a) * mp.mpf(t)) * (b - a) / size)

        return mp.mpf(coarse.quad(scaled, [0, 1], method="gauss-legendre"))

    return size * sum(panel(a, b) for a, b in pairs)


def crowded(marks, finest, ratio=8):
    """Return break points from 0 to 1 that crowd towards each mark."""
    reaches = [finest * ratio**k for k in range(1 - int(mp.log(finest, ratio)))]
    near = {mp.mpf(mark) + side * r for mark in marks for r in reaches for side in (-1, 0, 1)}
    return sorted({mp.zero, mp.one} | {point for point in near if 0 < point < 1})


class Twin:
    """PartialUpdate(N, M, s=s, h=h), whose advantage is s or s(h + (1 - 2h)x)."""

    def __init__(self, N, M, s, h=None):
        rho, s = mp.mpf(M) / N, mp.mpf(s)
        self.N, self.variance = N, rho * (2 - rho) / N
        strength = 2 * N / (2 - rho)
        self.linear = strength * s * (1 if h is None else h)
        self.square = 0 if h is None else strength * s * (1 - 2 * mp.mpf(h)) / 2
        self.turns = [-self.linear / (2 * self.square)] if self.square else []
        self.scale = cache(self.scale)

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
        return float(mp.log(self.chance(mp.mpf(i) / self.N, outcome)))

    def density(self, y, x, given=None):
        green = self.scale(0, min(x, y)) * self.scale(max(x, y), 1) / self.scale(0, 1)
        speed = 2 * mp.exp(self.potential(y)) / (self.variance * y * (1 - y))
        return green * speed * self.chance(y, given) / self.chance(x, given)

    def time(self, i, given=None):
        x = mp.mpf(i) / self.N
        layer = 1 / (1 + abs(self.linear) + 2 * abs(self.square))
        points = crowded([0, x, 1, *self.turns], min(layer, x, 1 - x))
        return float(integral(lambda y: self.density(y, x, given), points))
