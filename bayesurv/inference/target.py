"""A ``pm.Model``'s log density as a function of one unconstrained vector, evaluated without compiling."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayesurv.errors import EngineError, ModelError
from bayesurv.hazards.conjugate import Conjugate, Rescaled
from bayesurv.inference.draws import refuse_too_many_draws
from bayesurv.inference.scaled_scores import ScaledScores
from bayesurv.numerics.agreement import same_values
from bayesurv.numerics.arrays import BATCH_ELEMENTS, Array, Tensor
from bayesurv.numerics.compilation import reusable_objective
from bayesurv.numerics.evaluation import NumpyFunction, batched_function
from bayesurv.numerics.lockstep.program import LockstepFunction
from bayesurv.numerics.optimization import Objective, Peak, Slopes, maximize
from bayesurv.numerics.random_variables import starting_values, unconstrained, without_checks
from bayesurv.numerics.sufficient import FEWEST_ROWS, longest_vector, with_sufficient_statistics
from bayesurv.numerics.threads import in_threads
from bayesurv.priors import Prior

_STEP = 1e-4
_CHECKED_POINTS = 3
_LEAST_FOR_THREADS = 1_000_000
_MOST_FOR_DIFFERENCES = 20_000
_MOST_FOR_CURVATURE = 4000
_LEAST_FOR_SLOPES = 500_000


@dataclass(frozen=True)
class Assembly:
    """A PyMC model, and what its builder knows that helps to sample it.

    Attributes
    ----------
    starts
        A plausible value for free variables, by name. Any other starts where PyMC would start it.
    size
        The length of the largest array in one evaluation, by which batches are sized.
    reported
        The variables by whose mixing a run is judged.
    conjugate, log_risk
        The posterior of one free variable given each row's relative risk, and the log of those risks if they vary.
    smoothing
        The names of the free scalars on which the spread of many others depends.
    needs_gradients
        Why independent proposals are not worth trying.
    augmented
        Makes the same posterior with more variables, if that is quicker to sample with gradients.
    latent
        Whether it has latent effects, so that its joint mode is of no use.
    multimodal
        Whether it can have several modes.
    priors
        The prior of each element, by free variable, if any was stated and so may be at odds with the data.
    scaled_scores
        Effects that are made from standard normal scores otherwise than by one scale.
    mixtures
        By free variable, an array of element and component: the weights of a prior that is a mixture.
    """

    model: pm.Model
    starts: Mapping[str, Array]
    size: int
    reported: tuple[str, ...]
    conjugate: Conjugate | None = None
    log_risk: Tensor | None = None
    smoothing: tuple[str, ...] = ()
    needs_gradients: str | None = None
    augmented: Callable[[], Assembly] | None = None
    latent: bool = False
    multimodal: bool = False
    priors: Mapping[str, Sequence[Prior]] = field(default_factory=dict)
    scaled_scores: Sequence[ScaledScores] = ()
    mixtures: Mapping[str, Array] = field(default_factory=dict)


class Target:
    """The posterior that every engine samples."""

    def __init__(self, assembly: Assembly) -> None:
        self.model = model = assembly.model
        self.conjugate, self.log_risk = assembly.conjugate, assembly.log_risk
        self.smoothing, self.needs_gradients, self.latent = (
            assembly.smoothing,
            assembly.needs_gradients,
            assembly.latent,
        )
        self.reported, self.size, self.multimodal = assembly.reported, assembly.size, assembly.multimodal
        self.priors, self._augmented = assembly.priors, assembly.augmented
        self.scaled_scores, self.mixtures = assembly.scaled_scores, assembly.mixtures
        self.region: Callable[[Array], Array | bool] = lambda _: True
        self._values = [model.rvs_to_values[rv] for rv in model.free_RVs]
        self.batch = max(4 if assembly.size < 1e6 else 1, 2 * BATCH_ELEMENTS // assembly.size)
        starts = starting_values(model, assembly.starts)
        pieces = NumpyFunction(list(starts), [unconstrained(model, rv) for rv in starts])(*starts.values())
        self._shapes = [piece.shape for piece in pieces]
        self._edges = np.cumsum([0, *map(math.prod, self._shapes)])
        self.start = np.concatenate([np.zeros(0), *(piece.ravel() for piece in pieces)])

    @cached_property
    def _logp(self) -> Tensor:
        return without_checks(self.model.logp())

    def starting_at(self, point: Array) -> Target:
        """The same posterior, whose searches start from ``point``. It shares the functions that are already built."""
        moved = copy.copy(self)
        moved.start = point
        vars(moved).pop("mode", None)
        return moved

    def confined_to(self, region: Callable[[Array], Array]) -> Target:
        """The same posterior, whose Hamiltonian chains stay at the points for which ``region`` is true."""
        confined = copy.copy(self)
        confined.region = region
        return confined

    @cached_property
    def augmented(self) -> Target:
        """The posterior with the effects that its likelihood integrates out numerically, if any, as variables."""
        return self if self._augmented is None else Target(self._augmented())

    def coordinates_of(self, *names: str) -> Array:
        """A mask that is true at some free variables' coordinates."""
        return np.repeat([rv.name in names for rv in self.model.free_RVs], np.diff(self._edges))

    @cached_property
    def _risks(self) -> NumpyFunction:
        rows = len(self.model.coords["row"])
        risk = np.ones(rows) if self.log_risk is None else pt.exp(self.model.replace_rvs_by_values([self.log_risk])[0])
        return batched_function(self._values, [risk])

    def relative_risks(self, points: Array) -> Array:
        """Each row's risk at each point; a single set of them if they do not depend on the point."""
        return self._risks(*self.split(points))[0]

    @cached_property
    def _conjugate_prior(self) -> NumpyFunction:
        """The two arguments of a prior that varies, then the origin and the unit of the sampler's coordinates."""
        assert self.conjugate is not None
        rv = self.model[self.conjugate.name]
        transform, zero = self.model.rvs_to_transforms[rv], pt.as_tensor(np.zeros(rv.type.shape))
        origin, log_unit = (method(zero, *rv.owner.inputs) for method in (transform.backward, transform.log_jac_det))
        graphs = [*self.conjugate.varying_prior, origin.ravel(), pt.exp(log_unit).ravel()]
        return batched_function(self._values, self.model.replace_rvs_by_values(graphs))

    def conjugate_at(self, points: Array) -> tuple[Conjugate | Rescaled, Array]:
        """The baseline's posterior given the other coordinates of each point, and the relative risks that it takes."""
        assert self.conjugate is not None
        if not self.conjugate.varying_prior:
            return self.conjugate, self.relative_risks(points)
        first, second, origin, unit = self._conjugate_prior(*self.split(points))
        return Rescaled(self.conjugate.with_prior(first, second), origin, unit), self.relative_risks(points)

    def conjugates(self, points: Array) -> Iterator[tuple[slice, Conjugate | Rescaled, Array]]:
        """`conjugate_at`, for some of the points at a time."""
        for low in range(0, len(points), self.batch):
            yield (part := slice(low, low + self.batch)), *self.conjugate_at(points[part])

    @cached_property
    def has_closed_form(self) -> bool:
        """Whether the conjugate posterior is the whole of the model's own density.

        The two are compared around the start. That could miss a potential's edge, so a model with one never has.
        """
        if self.conjugate is None or self.log_risk is not None or self.model.potentials:
            return False
        if not self.coordinates_of(self.conjugate.name).all():
            return False
        points = self._points_near_start()
        conjugate, risks = self.conjugate_at(points[:1])
        ours, theirs = self._as_written(points), conjugate.log_density(points, risks)
        rounding = 1e-9 * (self.size + np.abs(ours).max() + np.abs(theirs).max())
        return bool(np.ptp(ours - theirs) < rounding)

    def _points_near_start(self) -> Array:
        return self.start + np.random.default_rng(0).uniform(-0.3, 0.3, (_CHECKED_POINTS, self.start.size))

    def _as_written(self, points: Array) -> Array:
        """The log density at each point, with no rewriting."""
        function = NumpyFunction(self._values, [self._logp])
        return np.array([function(*self.split(point))[0] for point in points])

    def split(self, points: Array) -> list[Array]:
        """One array per free variable, from points along the last axis."""
        bounds = zip(self._edges[:-1], self._edges[1:], self._shapes, strict=True)
        return [points[..., low:high].reshape((*points.shape[:-1], *shape)) for low, high, shape in bounds]

    def as_point(self, vector: Array) -> dict[str, Array]:
        """One point in PyMC's form."""
        return {value.name: piece for value, piece in zip(self._values, self.split(vector), strict=True)}

    @cached_property
    def _with_gradient(self) -> NumpyFunction:
        return NumpyFunction(self._values, [self._fused, *pt.grad(self._fused, self._values)])

    @cached_property
    def gradients(self) -> LockstepFunction:
        """The gradient at each row of an array of points."""
        return LockstepFunction(self._values, pt.grad(self._logp, self._values), self.split(self.start))

    def compiled_objective(self) -> Objective:
        """`exact_objective`, compiled by Numba, or taken from an earlier model that differs only in its numbers."""
        point = pt.dvector("point", shape=self.start.shape)
        pieces = [piece.reshape(value.type.shape) for piece, value in zip(self.split(point), self._values, strict=True)]
        density = graph_replace(self._logp, dict(zip(self._values, pieces, strict=True)), strict=False)
        return reusable_objective(point, density)

    @cached_property
    def _checked(self) -> tuple[Tensor, NumpyFunction]:
        """The density with its sums over rows rewritten, unless that changes its value around the start."""
        rewritten = with_sufficient_statistics(self._logp, self._values)
        function = batched_function(self._values, [rewritten])
        if rewritten is self._logp:
            return rewritten, function
        points = self._points_near_start()
        if same_values(function(*self.split(points))[0], self._as_written(points), absolute=1e-9 * self.size):
            return rewritten, function
        return self._logp, batched_function(self._values, [self._logp])

    @property
    def _fused(self) -> Tensor:
        return self._checked[0]

    @property
    def _batched(self) -> NumpyFunction:
        return self._checked[1]

    @property
    def cheap_values(self) -> bool:
        """Whether two values for each coordinate cost less than the graph of the gradient would."""
        most = _MOST_FOR_DIFFERENCES * (10 if self._collapsed else 1)
        return not self.latent and (2 * self.start.size + 1) * self.size <= most

    def objective(self, point: Array) -> tuple[float, Array]:
        """The log density and its gradient at one point; by differences, if those are cheap."""
        if not self.cheap_values:
            return self.exact_objective(point)
        steps = _STEP * np.eye(point.size)
        values = self._batched(*self.split(np.vstack([point, point + steps, point - steps])))[0]
        with np.errstate(invalid="ignore"):
            return float(values[0]), (values[1 : point.size + 1] - values[point.size + 1 :]) / (2 * _STEP)

    def exact_objective(self, point: Array) -> tuple[float, Array]:
        """The log density and its gradient at one point, from the gradient's own graph."""
        value, *gradient = self._with_gradient(*self.split(point))
        return float(value), np.concatenate([piece.ravel() for piece in gradient])

    @cached_property
    def slopes(self) -> Slopes | None:
        """The gradients at a stack of points in one pass over the rows, where that is worth a graph of its own."""
        if self.size * self.start.size < _LEAST_FOR_SLOPES or not self._collapsed:
            return None
        function = batched_function(
            self._values, [pt.concatenate([g.ravel() for g in pt.grad(self._fused, self._values)])]
        )
        return lambda points: function(*self.split(points))[0]

    @cached_property
    def _collapsed(self) -> bool:
        """Whether the rewriting has left no array as long as the data, so that many points at once cost little."""
        return self.size >= FEWEST_ROWS and longest_vector(self._fused, self._values) < max(FEWEST_ROWS, self.size / 8)

    def log_density(self, points: Array, report: Callable[[int, int], None] = lambda *_: None) -> Array:
        """The log density at each row of ``points``; minus infinity where it is undefined."""
        function, result = self._batched, np.empty(len(points))
        step = int(np.clip(_LEAST_FOR_THREADS // self.size, 64, 512)) if self._collapsed else self.batch
        starts, large = range(0, len(points), step), len(points) * self.size > _LEAST_FOR_THREADS
        chunks = in_threads(lambda low: function(*self.split(points[low : low + step]))[0], starts, large)
        with closing(chunks):  # so that Ctrl-C here, too, cancels what has not begun
            for values, low in zip(chunks, starts, strict=True):
                result[low : low + step] = values
                report(min(low + step, len(points)), len(points))
        return np.where(np.isfinite(result), result, -np.inf)

    def refuse_too_large(self, draws: int, warm_up: int) -> None:
        """Raise if the draws, or the curvature of the posterior, would not fit in memory."""
        if self.start.size > _MOST_FOR_CURVATURE and not self.latent and self.conjugate is None:
            raise ModelError(
                f"The model has {self.start.size:,} parameters, and one that is not conjugate may have "
                f"{_MOST_FOR_CURVATURE:,}. Use fewer cuts or strata; for very many strata, Cox or a frailty."
            )
        refuse_too_many_draws(draws + warm_up, self.start.size)

    def check_start(self) -> None:
        """Raise unless a search can begin at the starting values."""
        if self.latent:  # its sampler needs these two anyway
            value, gradient = self.log_density(self.start[None])[0], self.gradients(self.start[None])
        else:
            value, gradient = self.objective(self.start)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise EngineError(
                "The posterior density is zero or undefined at the starting values. "
                "Look for a prior that rules out the data, or one stated in other units than the data's."
            )

    @cached_property
    def mode(self) -> Peak:
        """The posterior's mode and the curvature there."""
        self.check_start()
        return maximize(
            self.objective, self.start, steps=100 if self.start.size < 50 else 8, tolerance=1e-3, slopes=self.slopes
        )

    @property
    def names(self) -> list[str]:
        """The free and deterministic variables."""
        return [variable.name for variable in self.model.free_RVs + self.model.deterministics]

    @cached_property
    def _variables(self) -> NumpyFunction:
        return batched_function(self._values, self.model.replace_rvs_by_values([self.model[k] for k in self.names]))

    def variables(self, points: Array) -> dict[str, Array]:
        """The free and deterministic variables at an array of chain, draw and coordinate."""
        if not self.names:
            return {}
        flat = points.reshape(math.prod(points.shape[:2]), points.shape[-1])
        results = self._variables(*self.split(flat))
        return {
            name: np.broadcast_to(result, (len(flat), *result.shape[1:]))
            .reshape(*points.shape[:2], *result.shape[1:])
            .copy()
            for name, result in zip(self.names, results, strict=True)
        }
