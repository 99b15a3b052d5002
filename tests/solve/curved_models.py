"""Seeded models with summands that are not piecewise affine."""

import sympy as sp

import wdro_compile as wd
from tests.solve.random_models import RandomModel

# For each loss, the kind of `RandomModel` whose order it needs, and its support.
KINDS = {
    "logistic": ("convex", "none"),
    "huber": ("convex", "none"),
    "norm": ("convex", "none"),
    "square": ("square", "none"),
    "average": ("convex", "none"),
    "domain": ("convex", "none"),
    "recourse": ("recourse", "none"),
    "cost recourse": ("cost recourse", "none"),
    "concave": ("concave", "box"),
    "ellipsoid": ("affine pieces", "ellipsoid"),
}
AT_RADIUS_ZERO = ("average", "domain", "recourse", "cost recourse")


class CurvedModel(RandomModel):
    def __init__(self, seed, curve=None, role=None, integer=False, odd_units=False):
        self.curve, self.integer = curve or list(KINDS)[seed % len(KINDS)], integer
        super().__init__(seed, *KINDS[self.curve], role, 120, odd_units)

    def __repr__(self):
        return f"{self.curve}, {self.role}, norm {self.norm}, order {self.order}"

    def new_ball(self):
        if self.integer:
            self.x, self.norm = wd.vector("x", self.size, integer=True), 1
        ball = super().new_ball()
        radius = 0 if self.curve in AT_RADIUS_ZERO else ball.radius or 0.03 * self.unit
        return wd.WassersteinBall(
            self.xi, ball.samples, radius, self.norm, self.support, ball.weights, self.order
        )

    def loss(self):
        x, u, error = list(self.x), self.u, self.piece()
        return {
            "logistic": lambda: sp.log(1 + sp.exp(error)) + self.form(x) / 8,
            "huber": lambda: sp.Piecewise(
                (error**2 / 2, abs(error) <= 1), (abs(error) - 0.5, True)
            ),
            "norm": lambda: sp.sqrt(1 + error**2),
            "square": lambda: error**2,
            "average": lambda: (
                wd.Max(sp.exp(error / 4), self.piece()) + sp.sqrt(error**2 + self.piece() ** 2)
            ),
            "domain": lambda: error**2 - self.pick((sp.log, sp.sqrt))(u[0] + x[0]),
        }.get(self.curve, super().loss)()
