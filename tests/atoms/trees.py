"""Seeded random expressions: lawful compositions, and trees with no regard for curvature."""

import sympy as sp

import wdro_compile as wd

HALF = sp.Rational(1, 2)


def huber(z, delta=1):
    return sp.Piecewise((z**2 / 2, abs(z) <= delta), (delta * (abs(z) - HALF * delta), True))


class Trees:
    """The compositions are finite for symbols between 0.5 and 3."""

    def __init__(self, random, symbols):
        self.random, self.symbols = random, symbols

    def affine(self):
        slopes = (self.random.choice([-1, -0.5, HALF, 1, 1.5]) for _ in self.symbols)
        shift = self.random.choice([-2, -1, 0, 0.5, 1])
        return sum(a * s for a, s in zip(slopes, self.symbols, strict=True)) + shift

    def positive(self, depth):
        """A concave function that is positive."""
        if not depth:
            return self.random.choice(self.symbols) * self.random.choice([1, 0.5, 2]) + HALF
        a, b = self.positive(depth - 1), self.positive(0)
        options = [a + b, sp.sqrt(a), a**0.3, wd.Min(a, 4 - b / 2), sp.log(1 + a), sp.sqrt(a * b)]
        return self.random.choice(options)

    def convex(self, depth):
        z, w, inner = self.affine(), self.affine(), max(depth - 1, 0)
        leaves = [
            lambda: abs(z) ** self.random.choice([1, 1.5, 2, 2.0, 3]),
            lambda: z**2 + z * w + w**2,
            lambda: sp.Matrix([z, w]).norm(self.random.choice([1, 2, 3])),
            lambda: sp.sqrt(1 + z**2),
            lambda: huber(z),
            lambda: (p := self.positive(0)) * sp.log(p),
            lambda: z**2 / self.positive(0),
            lambda: -self.positive(depth),
            lambda: -sp.log(self.positive(depth)),
            lambda: self.positive(depth) ** self.random.choice([-1, -0.5]),
        ]
        branches = [
            lambda: self.convex(inner) + 0.5 * self.convex(inner) + z,
            lambda: wd.Max(self.convex(inner), z),
            lambda: sp.exp(wd.Max(z, w) / 4),
            lambda: sp.log(sp.exp(z) + sp.exp(wd.Max(w, self.convex(0) / 4))),
            lambda: wd.Max(z, w, 0) ** 2,
        ]
        return self.random.choice(leaves + 2 * branches if depth else leaves)()

    def wild(self, depth):
        if not depth:
            return self.random.choice([self.affine(), *self.symbols])
        a, b = self.wild(depth - 1), self.wild(self.random.randrange(depth))
        p = self.random.choice([-2, -1, -0.5, HALF, 0.3, 1.5, 2, 2.0, 3])
        options = [
            lambda: a + b,
            lambda: a - b,
            lambda: -a,
            lambda: a * b,
            lambda: a / b,
            lambda: a**p,
            lambda: -(a**p),
            lambda: abs(a),
            lambda: wd.Max(a, b),
            lambda: wd.Min(a, b),
            lambda: sp.log(a),
            lambda: sp.sqrt(a),
            lambda: -sp.exp(a / 4),
            lambda: -a * sp.log(a),
            lambda: sp.sqrt(a**2 + b**2),
            lambda: sp.log(1 + sp.exp(a)),
            lambda: sp.Piecewise((a, self.affine() >= 0), (b, True)),
            lambda: huber(self.affine()),
            lambda: sp.sin(a),
        ]
        return self.random.choice(options)()
