"""How much each parameter matters over its whole range: Sobol's indices, and bounds on them from derivatives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxproj.analysis.sensitivity import as_scalar
from jaxproj.errors import InputError, SolveError
from jaxproj.numerics.arrays import Scalar, checked, whole
from jaxproj.numerics.printing import brief
from jaxproj.runtime.batching import map_on_devices
from jaxproj.runtime.device import side_by_side
from jaxproj.runtime.progress import as_job, track

if TYPE_CHECKING:
    import pandas as pd

Over = Mapping[str, Any]
"""For each parameter, a lowest and a highest value, or a distribution from `scipy.stats`."""
Points = Float[np.ndarray, "part point parameter"]

_PARTS = 8  # independent scramblings of Sobol's sequence, whose scatter gives the errors
_AT_ONCE = 32  # points, on a GPU


@dataclass(frozen=True, repr=False)
class GlobalSensitivity:
    """The shares of a result's variance that are due to each parameter."""

    table: "pd.DataFrame"
    """A row for each parameter. Each measure has its standard error beside it, in a column that ends in `_error`."""
    draws: "pd.DataFrame"
    """The parameters that were tried, with the `result` of each."""

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table.to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table.to_html(float_format='{:.3g}'.format)}"

    def _heading(self) -> str:
        results = self.draws["result"]
        return f"The result has a mean of {results.mean():.4g} and a standard deviation of {results.std():.4g}"


@as_job("estimating Sobol indices")
def sobol(function: Callable[..., Any], over: Over, *, draws: int = 1024, seed: int = 0) -> GlobalSensitivity:
    """Each parameter's `first_order` index, its share of the variance alone, and its `total` one, with interactions.

    The parameters are independent. The function is compiled once, and called `draws` times (parameters + 2).

    Args:
        function: Takes the parameters by name, and returns one number, an `Equilibrium`, a `risk.Level` or a
            `risk.Probability`. Give it a fixed random key.
        over: For each parameter, its lowest and highest value, or a distribution such as `scipy.stats.norm(0, 1)`.
        draws: A power of 2, from 64 up.

    >>> result = sobol(lambda a, b: a + 2 * b, {"a": (0, 1), "b": (0, 1)})
    >>> print(result.table["total"].round(2).tolist())
    [0.2, 0.8]
    """
    from scipy.stats import sobol_indices

    priors, count = _priors(over), len(over)
    a, b = (_values(priors, half) for half in np.split(_uniforms(draws, 2 * count, seed), 2, axis=-1))
    designs = np.stack([a, b, *(np.where(np.arange(count) == column, b, a) for column in range(count))], axis=1)
    results = _evaluated(_on_row(function, over), designs.reshape(_PARTS, -1, count), over)
    results = results.reshape(designs.shape[:-1]).swapaxes(0, 1)

    def indices(parts: slice) -> Float[np.ndarray, "2 parameter"]:
        rows = results[:, parts].reshape(count + 2, 1, -1)
        found = sobol_indices(
            func={"f_A": rows[0].copy(), "f_B": rows[1].copy(), "f_AB": rows[2:].copy()}, n=rows.shape[-1]
        )
        return np.reshape([found.first_order, found.total_order], (2, count))

    return _result(("first_order", "total"), indices, over, a, results[0])


@as_job("screening by derivatives")
def screen(function: Callable[..., Any], over: Over, *, draws: int = 1024, seed: int = 0) -> GlobalSensitivity:
    """Each parameter's `mean_slope` and `mean_squared_slope`, and the `total_bound` that they put on its total index.

    It takes the arguments of `sobol`, but needs just one gradient a draw, however many parameters there are.
    A parameter whose bound is small does not matter. One whose bound is large may or may not.
    """
    from scipy.stats import norm

    priors, uniforms = _priors(over), _uniforms(draws, len(over), seed)
    points, on_row = _values(priors, uniforms), _on_row(function, over)
    both = _evaluated(lambda row: jnp.append(*jax.value_and_grad(on_row)(row)), points, over)
    results, slopes = both[..., 0], both[..., 1:]
    # Poincare's inequality has the constant (range / pi)^2 for a uniform. A prior is taken as a function of a normal.
    scales = [
        np.full(x.shape, np.ptp(given) / math.pi) if _is_range(given) else norm.pdf(norm.ppf(u)) / prior.pdf(x)
        for given, prior, u, x in zip(over.values(), priors, uniforms.T, points.T, strict=True)
    ]
    scaled = slopes * np.stack(scales).T

    def measures(parts: slice) -> Float[np.ndarray, "3 parameter"]:
        means = (values[parts].mean(axis=(0, 1)) for values in (slopes, slopes**2, scaled**2 / results[parts].var()))
        return np.stack(list(means))

    return _result(("mean_slope", "mean_squared_slope", "total_bound"), measures, over, points, results)


def _is_range(given: object) -> bool:
    return not hasattr(given, "ppf")


def _priors(over: Over) -> list[Any]:
    from scipy.stats import uniform

    if not isinstance(over, Mapping) or not over or "result" in over:
        raise InputError('expected ranges by name, such as {"m": (0.1, 0.3)}, and none named result', field="over")

    def prior(name: str, given: Any) -> Any:
        if not _is_range(given):
            return given
        if np.shape(given) != (2,) or not np.diff(checked(name, given, lower=-np.inf)) > 0:
            raise InputError(f"expected a lowest and a higher value, or a distribution; got {brief(given)}", field=name)
        return uniform(given[0], given[1] - given[0])

    return [prior(name, given) for name, given in over.items()]


def _uniforms(draws: int, size: int, seed: int) -> Points:
    from scipy.stats import qmc

    if whole("draws", draws, lower=64).bit_count() != 1:
        raise InputError(f"expected a power of 2, such as {2 ** int(draws).bit_length()}", field="draws")
    generators = np.random.default_rng(seed).spawn(_PARTS)
    return np.stack([qmc.Sobol(size, bits=53, rng=rng).random(int(draws) // _PARTS) for rng in generators])


def _values(priors: list[Any], uniforms: Points) -> Points:
    return np.stack([prior.ppf(uniforms[..., column]) for column, prior in enumerate(priors)], axis=-1)


def _on_row(function: Callable[..., Any], over: Over) -> Callable[[Float[Array, " parameter"]], Scalar]:
    return lambda row: as_scalar(function(**dict(zip(over, row, strict=True))))


def _evaluated(function: Callable[[Array], Array], points: Points, over: Over) -> Float[np.ndarray, "part point ..."]:
    """The function at each point. It is an error if any value is not finite, or if the result never varies."""
    on_part = jax.jit(lambda rows: map_on_devices(function, rows, side_by_side(_AT_ONCE)))
    values = np.stack([np.asarray(on_part(part), float) for part in track(list(points), "draws")])
    by_point = values.reshape(*points.shape[:2], -1)
    if (failed := ~np.isfinite(by_point).all(axis=-1)).any():
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(over, points[failed][0], strict=True))
        problem = f"there is no finite answer at {failed.sum()} of {failed.size} points, such as {where}"
        raise SolveError(f"{problem}. Call the function there to see why, and narrow the ranges")
    if not np.ptp(by_point[..., 0]):
        raise SolveError("the result is the same for all values of the parameters, so it has no variance to share")
    return values


def _result(
    names: tuple[str, ...], measure: Callable[[slice], np.ndarray], over: Over, points: Points, results: np.ndarray
) -> GlobalSensitivity:
    import pandas as pd

    errors = np.std([measure(slice(part, part + 1)) for part in range(_PARTS)], axis=0, ddof=1) / math.sqrt(_PARTS)
    columns = {}
    for name, values, error in zip(names, measure(slice(None)), errors, strict=True):
        columns |= {name: values, f"{name}_error": error}
    draws = pd.DataFrame(points.reshape(-1, len(over)), columns=list(over)).assign(result=results.ravel())
    return GlobalSensitivity(pd.DataFrame(columns, pd.Index(list(over), name="parameter")), draws)
