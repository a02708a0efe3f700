"""Readable names for the parameters of rules and recruitment models."""

from collections import Counter
from typing import Any

import equinox as eqx
import jax
from jax.tree_util import DictKey, GetAttrKey, SequenceKey

from jaxproj.model.members import ByMember
from jaxproj.model.parameters import Yearly


def named_leaves(tree: Any) -> list[tuple[str, Any]]:
    """Each leaf of `tree` in JAX's order, named `Class.field`.

    A value that changes by year adds its first year, and a class that appears again is numbered.

    >>> import jaxproj as jp
    >>> rule = jp.harvest.Chain(jp.harvest.ConstantF({2025: 0.1, 2030: 0.2}), jp.harvest.Cap(9), jp.harvest.Cap(8))
    >>> [name for name, _ in named_leaves(rule)]
    ['ConstantF.f[2025]', 'ConstantF.f[2030]', 'Cap.catch', 'Cap#2.catch']
    """
    owners: dict[tuple, str] = {}
    classes: Counter[str] = Counter()
    named = []
    for path, leaf in jax.tree.leaves_with_path(tree):
        node: Any = tree
        name = ""
        for depth, key in enumerate(path):
            if isinstance(node, Yearly):
                name += "" if node.starts is None else f"[{node.starts[path[depth + 1].idx]}]"
                break
            label = _label(key)
            if isinstance(node, eqx.Module) and not isinstance(node, ByMember):
                if path[:depth] not in owners:
                    kind = type(node).__name__
                    classes[kind] += 1
                    owners[path[:depth]] = f"{kind}#{classes[kind]}" if classes[kind] > 1 else kind
                name = f"{owners[path[:depth]]}.{label}"
            elif not isinstance(node, ByMember):
                name += f"[{label}]" if name else str(label)
            node = getattr(node, label) if isinstance(key, GetAttrKey) else node[label]  # pyright: ignore
        named.append((name, leaf))
    return named


def _label(key: Any) -> Any:
    """The index, key or field name in one step of a pytree path."""
    if isinstance(key, SequenceKey):
        return key.idx
    return key.key if isinstance(key, DictKey) else key.name
