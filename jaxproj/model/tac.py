"""The regression that turns a region's ABCs into TACs."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxproj.errors import InputError
from jaxproj.model.parameters import parameter
from jaxproj.numerics.arrays import Numbers, divide
from jaxproj.numerics.printing import Printed


class TacModel(Printed):
    """Each group's share of the total TAC is proportional to z exp(theta[min(m, floor(m z))]).

    Here z is the group's ABC over its `largest_abc`, and `theta` has m + 1 rows.
    """

    theta: Float[Array, "node group"]
    largest_abc: Float[Array, " group"]

    def __init__(self, theta: Numbers, largest_abc: Numbers) -> None:
        self.theta = parameter("theta", theta, ndim=2, lower=-jnp.inf)
        self.largest_abc = parameter("largest_abc", largest_abc, ndim=1, positive=True)
        if self.theta.shape[1:] != self.largest_abc.shape:
            raise InputError(f"expected {self.largest_abc.size} columns, got {self.theta.shape[1]}", field="theta")

    def shares(self, abc: Float[Array, "*year group"]) -> Float[Array, "*year group"]:
        """The predicted shares of the total TAC, which are all zero if every ABC is."""
        m = len(self.theta) - 1
        z = abc / self.largest_abc
        # Compared rather than divided, so that a group's largest ABC reaches the last node exactly.
        node = jnp.sum(m * abc[..., None] >= jnp.arange(1, m + 1) * self.largest_abc[:, None], axis=-1)
        weight = z * jnp.exp(self.theta[node, jnp.arange(self.largest_abc.size)])
        return divide(weight, weight.sum(axis=-1, keepdims=True))
