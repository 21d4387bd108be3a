"""Gradients for many points at once, against PyTensor's graph taken step by step."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from bayesurv.inference.target import Assembly, Target
from tests.support import target_of
from validation.designs import DESIGNS

pytestmark = [pytest.mark.both_stacks, pytest.mark.filterwarnings("ignore::bayesurv.DataWarning")]


def assert_same_gradients(target):
    points = target.start + np.random.default_rng(0).normal(0, 0.1, (3, target.start.size))
    expected = [target.exact_objective(point)[1] for point in points]
    assert_allclose(target.gradients(points), expected, rtol=1e-6, atol=1e-6)
    assert_allclose(target.gradients(points[:1]), expected[:1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", DESIGNS)
def test_every_kind_of_model(kind):
    for part in DESIGNS[kind]()._parts.values():
        assert_same_gradients(target_of(part))


def test_operations_that_a_users_own_term_may_have():
    with pm.Model() as model:
        matrix, shares = pm.Normal("matrix", shape=(3, 3)), pm.Dirichlet("shares", np.ones(3))
        root = pt.linalg.cholesky(matrix @ matrix.T + np.eye(3))
        mean = pt.cumsum(root @ shares)[[0, 2, 2, 1]] + pt.max(matrix) + pt.tanh(matrix[::-1, 0]).prod()
        pm.StudentT("y", nu=pm.Gamma("nu", 2, 0.5), mu=mean, observed=[0.3, 1, -1, 2])
    assert_same_gradients(Target(Assembly(model, {}, 10, ())))
