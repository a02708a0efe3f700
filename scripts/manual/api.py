"""The pages of the API reference. Each lists its names in plain Markdown, and has mkdocstrings describe them."""

import inspect
from types import ModuleType

import jaxproj

from . import notice, table

_NOTICE = notice("the package's `__all__` lists and docstrings")
_OPENING = """\
These pages cover every public name. The manual writes `import jaxproj as jp`, so `jaxproj.harvest.Sloped` appears in
its examples as `jp.harvest.Sloped`. Public names keep working in later releases, and all others are private.

Read as plain Markdown, each page lists its names with a line on each, and `help(jp.project)` gives the rest. The
manual that `mkdocs build` makes has every signature, argument and field."""


def pages() -> dict[str, str]:
    """The text of each page, by its path within the reference."""
    values = (getattr(jaxproj, name) for name in jaxproj.__all__)
    modules = [jaxproj, *(value for value in values if isinstance(value, ModuleType))]
    rows = [(f"[`{module.__name__}`]({_file(module)})", _summary(module)) for module in modules]
    index = "\n\n".join(["# Python API", _NOTICE, _OPENING, table(("Module", "Subject"), rows)]) + "\n"
    return {"api/index.md": index} | {f"api/{_file(module)}": _page(module) for module in modules}


def _page(module: ModuleType) -> str:
    values = {name: getattr(module, name) for name in sorted(module.__all__, key=str.casefold)}
    values = {name: value for name, value in values.items() if not isinstance(value, ModuleType)}
    rows = [(f"`{name}`", _summary(value)) for name, value in values.items()]
    parts = [f"# `{module.__name__}`", _NOTICE, _summary(module), table(("Name", "Summary"), rows)]
    return "\n\n".join([*parts, *(f"::: {module.__name__}.{name}" for name in values)]) + "\n"


def _file(module: ModuleType) -> str:
    return module.__name__.rpartition(".")[2] + ".md"


def _summary(value: object) -> str:
    """The first paragraph of a docstring."""
    if isinstance(value, str):
        return "The version of jaxproj, as text."
    return " ".join((inspect.getdoc(value) or "").partition("\n\n")[0].split())
