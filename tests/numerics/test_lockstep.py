"""Gradients for many points at once, against PyTensor's graph taken step by step."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bayesurv.inference.target import Assembly, Target
from bayesurv.numerics.lockstep.program import LockstepFunction
from bayesurv.numerics.lockstep.sparse_map import SparseMap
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


@pytest.mark.parametrize("chains", [1, 4, 5, 8])
@pytest.mark.parametrize("density", [0.02, 0.5])
def test_a_sparse_map_multiplies_as_the_full_matrix_does(chains, density):
    rng = np.random.default_rng(0)
    full, left, right = (rng.normal(size=shape) for shape in ((60, 40), (chains, 60), (chains, 40)))
    full *= rng.uniform(size=full.shape) < density
    matrix = SparseMap(sparse.csr_array(full))
    assert_allclose(left @ matrix, left @ full, atol=1e-12)
    assert_allclose(right @ matrix.T, right @ full.T, atol=1e-12)


def test_a_long_sum_whose_terms_each_touch_some_of_its_elements():
    x, points = pt.dvector("x", shape=(900,)), np.random.default_rng(0).normal(size=(4, 900))
    total = pt.as_tensor(np.arange(900.0))[1::3].inc(pt.exp(x[:300]))[100:700].inc(2 * pt.sin(x[300:]))
    total = total[[5, 6, 850]].inc(pt.cos(x).sum())
    expected = np.tile(np.arange(900.0), (4, 1))
    expected[:, 1::3] += np.exp(points[:, :300])
    expected[:, 100:700] += 2 * np.sin(points[:, 300:])
    expected[:, [5, 6, 850]] += np.cos(points).sum(axis=1, keepdims=True)
    assert_allclose(LockstepFunction([x], [total], [points[0]])(points), expected, atol=1e-12)


def test_rows_that_are_equal_are_worked_out_once_and_those_that_are_nearly_so_are_not():
    x, points = pt.dvector("x", shape=(2,)), np.array([[0.3, -0.2], [0.0, 1.0]])
    design = np.resize([[1.0, 0.5], [-1.0, 2.0], [0.0, 1.0]], (600, 2))
    function = LockstepFunction([x], [pt.exp(-(design @ x))], [points[0]])
    assert_allclose(function(points), np.exp(-points @ design.T), rtol=1e-14)
    assert function.work < 20
    design = np.column_stack([np.ones(600), 1e-30 * np.arange(1, 601)])  # too small to show in a fingerprint
    function = LockstepFunction([x], [pt.log(design @ x)], [points[0]])
    assert_allclose(function(points[1:]), np.log(points[1:] @ design.T), rtol=1e-14)
