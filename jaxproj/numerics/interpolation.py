"""Reading a row between its entries."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.numerics.arrays import AnyArray, divide


def between_entries(rows: Float[Array, "*row entry"], places: Float[AnyArray, "*#row entry"]) -> Float[Array, "..."]:
    """Each row at some `places`, counted from 0, on a monotone cubic that is flat beyond its ends.

    Its slope is continuous, so the derivative at an entry is the same from both sides.

    >>> print(between_entries(jnp.array([0.0, 1.0, 1.0]), jnp.array([-1.0, 0.5, 1.5])))
    [0.  0.5 1. ]
    """
    last = rows.shape[-1] - 1
    steps = jnp.diff(rows, prepend=rows[..., :1], append=rows[..., -1:])
    before, after = steps[..., :-1], steps[..., 1:]
    slopes = jnp.where(before * after > 0, divide(2 * before * after, before + after), 0.0)
    places = jnp.broadcast_to(jnp.clip(places, 0, last), rows.shape)
    left = jnp.floor(places).astype(int)
    t, right = places - left, jnp.minimum(left + 1, last)
    start, end, start_slope, end_slope = (jnp.take_along_axis(x, i, -1) for x in (rows, slopes) for i in (left, right))
    rise = t**2 * (3 - 2 * t)
    return (1 - rise) * start + rise * end + t * (1 - t) * ((1 - t) * start_slope - t * end_slope)
