"""Extensions of Griffe, which reads the package's source for mkdocstrings."""

import inspect
import re
from typing import Any

import griffe

_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class FencedDoctests(griffe.Extension):
    """Shows a docstring's examples as code. Markdown would take their `>>>` for a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)


class EquinoxModules(griffe.Extension):
    """Gives each Equinox module the arguments that it really takes, which its source does not always spell out."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if attr.name == "__init__":  # it only repeats the inherited one, for type checkers
            attr.parent.del_member(attr.name)
        elif attr.annotation:  # a field, whose value is only the code that sets it
            attr.value = None

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        bases = [str(base) for each in (cls, *cls.mro()) for base in each.bases]
        written = cls.all_members.get("__init__")
        if "eqx.Module" not in bases or (written is not None and written.lineno):
            return
        parameters = [
            griffe.Parameter(
                name,
                annotation=cls.all_members[name].annotation,
                kind=griffe.ParameterKind[parameter.kind.name.lower()],
                default=None if parameter.default is parameter.empty else repr(parameter.default),
            )
            for name, parameter in inspect.signature(griffe.dynamic_import(cls.path)).parameters.items()
        ]
        own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
        cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(own, *parameters)))
