"""Checking derivatives against central differences."""

import jax
import numpy as np


def assert_gradient(function, inputs, *, rtol=1e-5, step=1e-6):
    """Compare along a random relative change of each leaf in turn, so that no input hides behind another."""
    leaves, tree = jax.tree.flatten(inputs)
    leaves = [np.asarray(leaf) for leaf in leaves]  # a float has a weak type, so changing one would trace again
    both = jax.jit(jax.value_and_grad(lambda leaves: function(jax.tree.unflatten(tree, leaves))))
    (value, gradient), rng = both(leaves), np.random.default_rng(0)
    for i, (path, leaf) in enumerate(jax.tree.leaves_with_path(inputs)):
        change = leaf * rng.uniform(0.5, 1.5, np.shape(leaf))
        up, down = (both([*leaves[:i], leaf + sign * step * change, *leaves[i + 1 :]])[0] for sign in (1, -1))
        slope = np.sum(np.asarray(gradient[i]) * change)
        np.testing.assert_allclose(slope, (up - down) / (2 * step), rtol, 1e-8 * abs(value), err_msg=str(path))
    return jax.tree.unflatten(tree, gradient)
