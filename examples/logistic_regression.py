"""Logistic regression that is robust against noisy features and wrong labels.

The label is discrete: flipping it costs as much as moving the features by 2. The worst case gives
both a penalty on the coefficients, which the ∞-norm for transport makes that of the lasso, and a
charge for the samples that are most worth flipping. Cross-validation chooses the radius.

python examples/logistic_regression.py
wdro-compile explain examples/logistic_regression.py
"""

import numpy as np
import sympy as sp

import wdro_compile as wd

random = np.random.default_rng(0)


def draw(count):
    """Only the first two of twelve features bear on the label, and one label in ten is wrong."""
    features = random.normal(size=(count, 12))
    labels = np.sign(features[:, :2] @ [2, -1]) * random.choice([1, -1], count, p=[0.9, 0.1])
    return np.c_[features, labels]


samples = draw(80)
feature, coefficient = wd.array("feature", 12), wd.array("coefficient", 12)
label, intercept = sp.symbols("label intercept", real=True)

ball = wd.WassersteinBall([feature, label], samples, radius=0.05, norm="inf", discrete={label: 2})
margin = label * (coefficient @ feature + intercept)
problem = wd.Problem(minimize=ball.max_expectation(sp.log(1 + sp.exp(-margin))))

if __name__ == "__main__":
    chosen = wd.calibrate(problem, "kfold", radii=[0, 0.01, 0.03, 0.1, 0.3], folds=4)
    result, fresh = chosen.result, draw(10_000)
    print(f"radius {chosen.radius:.3g}")
    print(result)
    print(f"loss on fresh samples: {result.out_of_sample(fresh):.3f}")
    print(f"without the ball:      {problem.sweep([0])[0].out_of_sample(fresh):.3f}")
