import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from bayesurv.numerics.broadcast_op import BroadcastOp
from bayesurv.numerics.evaluation import NumpyFunction, batched_function

MATRIX = np.arange(12.0).reshape(4, 3) / 7
GRAPHS = {
    "many operands": lambda x: pt.add(x, x, 2, 0.5) * pt.mul(x, x, 3),
    "small integers": lambda x: x + pt.log(pt.constant(3, dtype="int8")),
    "loops in Python mode": lambda x: pt.softplus(40 * x) + pt.log1mexp(-pt.abs(x)) + pt.clip(x, 0, 1),
    "special": lambda x: pt.erfcx(x) + pt.gammaln(x * x) + pt.sigmoid(x) + pt.tri_gamma(x * x),
    "products": lambda x: pt.dot(MATRIX, x) @ MATRIX,
    "shapes": lambda x: pt.concatenate([x[::-1], x[[0, 0]]]).cumsum()[1:4] + (x[:, None] * x).T.sum(axis=1),
    "gradient": lambda x: pt.grad(pt.switch(x > 0, pt.exp(x), x**2)[[0, 2, 2]].sum(), x),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_equals_pytensor_one_at_a_time_and_in_batches(name):
    x, points = pt.dvector("x", shape=(3,)), np.array([[-1.5, 0.3, 2.0], [0.7, -0.2, 1.1]])
    graph = GRAPHS[name](x)
    reference = pytensor.function([x], graph, mode="FAST_COMPILE")
    expected = [reference(point) for point in points]
    assert_allclose(NumpyFunction([x], [graph])(points[0])[0], expected[0], rtol=1e-7)
    assert_allclose(batched_function([x], [graph])(points)[0], expected, rtol=1e-7)


def test_constants_are_folded_and_repeats_merged():
    x = pt.dvector("x")
    function = NumpyFunction([x], [pt.exp(x * pt.log(MATRIX[1])) + pt.exp(x * pt.log(MATRIX[1, 0]))[0] * 0])
    twice = NumpyFunction([x], [pt.exp(x * 2.5) + pt.exp(x * 2.5)])
    assert np.log not in [step[0] for step in function._steps]
    assert [step[0] for step in twice._steps].count(np.exp) == 1


def test_truth_values_add_up_as_numbers():
    x = pt.dvector("x")
    graph = pt.add(x > 0, x > 1, 0.0) + (x > 0).astype("int64") / 3
    assert_allclose(NumpyFunction([x], [graph])([-1.5, 0.3, 2.0])[0], [0, 4 / 3, 7 / 3])


def test_work_on_equal_large_constants_is_done_once_and_one_different_bit_keeps_them_apart():
    calls = []

    class Counted(BroadcastOp):
        kernel = staticmethod(lambda x: calls.append(x) or (1 / x,))

    x, data = pt.dscalar("x"), np.arange(5000.0)
    data[1] = 0.0
    other = data.copy()
    other[1] = -0.0
    results = NumpyFunction([x], [Counted()(x * pt.constant(each)) for each in (data, data.copy(), other)])(2.0)
    assert len(calls) == 2
    assert [result[1] for result in results] == [np.inf, np.inf, -np.inf]
