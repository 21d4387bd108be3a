"""The Laguerre family: ``f = rate·e^−x·(1 + k1·(x − 1) + k2·(x² − 4x + 2))``, with ``x = rate·t``.

It is a mixture of gammas of shapes 1, 2 and 3, with the weights ``1 − k1 + 2·k2``, ``k1 − 4·k2`` and ``2·k2``. A model
estimates those on their simplex: ``weight1`` is the first, and ``share2`` the second's share of the rest.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt

from bayesurv.data.observations import Observations
from bayesurv.hazards.baseline import Values
from bayesurv.hazards.family import BuiltinFamily
from bayesurv.hazards.lifetime import Lifetime
from bayesurv.hazards.parameters import Dims, Parameter, shares
from bayesurv.numerics.arrays import Array, Tensor
from bayesurv.numerics.special import double, log


def _polynomials(t: Tensor, rate: Tensor, k1: Tensor, k2: Tensor) -> tuple[Tensor, Tensor]:
    """The logs of ``f/(rate·e^−x)`` and of ``S/e^−x``. Where ``x²`` would overflow, they no longer matter."""
    x = pt.minimum(rate * t, double(1e100))
    density = 1 - k1 + 2 * k2 + x * (k1 - 4 * k2 + x * k2)
    return pt.log(pt.maximum(density, 0.0)), pt.log1p(x * (k1 - 2 * k2 + x * k2))


class _Laguerre(BuiltinFamily):
    @property
    def multimodal(self) -> bool:
        """An exponential sample is fitted by the first gamma alone, and nearly as well by a faster mixture."""
        return True

    def declare(self, observations: Observations) -> list[Parameter]:
        return [super().declare(observations)[0], *shares(["weight1", "share2"], local=True)]

    def lifetime(self, values: Values, stratum: Tensor | None) -> Lifetime:
        return super().lifetime({**values, **self.derive(values)}, stratum)

    def derived(self) -> dict[str, Dims]:
        return {"k1": {}, "k2": {}}

    def derive(self, values: Values) -> dict[str, Tensor]:
        rest, share = 1 - values["weight1"], values["share2"]
        return {"k1": rest * (2 - share), "k2": rest * (1 - share) / 2}

    def underive(self, stated: Mapping[str, Array]) -> dict[str, Array]:
        if not stated.keys() >= {"k1", "k2"}:
            return {}
        second, rest = (np.round(stated["k1"] - factor * stated["k2"], 14) for factor in (4, 2))
        return {"weight1": 1 - rest, "share2": np.where(second == rest, 1, second / rest)}


laguerre = _Laguerre(
    "laguerre",
    {"rate": "rate", "k1": "real", "k2": "real"},
    log_hazard=lambda t, rate, k1, k2: log(rate) + pt.sub(*_polynomials(t, rate, k1, k2)),
    cumulative_hazard=lambda t, rate, k1, k2: rate * t - _polynomials(t, rate, k1, k2)[1],
    starts=lambda scale: {"rate": 2 / scale.typical},
)
