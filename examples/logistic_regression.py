"""Logistic regression that is robust against moves of the features.

Each class has its own ball, so no label flips. The logistic loss is convex and Lipschitz, and the
worst case adds the radius times the dual norm of the coefficients: the penalty is derived, and the
choice of the ∞-norm for transport makes it that of the lasso.

wdro-compile solve examples/logistic_regression.py
wdro-compile explain examples/logistic_regression.py
"""

import numpy as np
import sympy as sp

import wdro_compile as wd

# Only the first two of six features bear on the label.
random = np.random.default_rng(0)
features = random.normal(size=(200, 6))
is_positive = features[:, :2] @ [2, -1] + random.logistic(size=200) > 0

coefficients, intercept = wd.vector("coefficient", 6), sp.Symbol("intercept", real=True)
xi = wd.vector("feature", 6)
score = coefficients.dot(xi) + intercept


def class_loss(members, sign):
    ball = wd.WassersteinBall(xi, features[members], radius=0.05, norm="inf")
    return members.mean() * ball.max_expectation(sp.log(1 + sp.exp(-sign * score)))


problem = wd.Problem(minimize=class_loss(is_positive, 1) + class_loss(~is_positive, -1))

if __name__ == "__main__":
    print(problem.solve())
