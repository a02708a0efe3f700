"""The objects in R's `.RData`, `.rda` and `.rds` files, read without R. Code in them is skipped, and never run."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from rdata.parser import RObject, RObjectInfo, RObjectType
from rdata.parser._parser import get_altrep_name
from rdata.parser._xdr import ParserXDR

from jaxproj import limits
from jaxproj.errors import InputError
from jaxproj.files.text import check_bytes, read_bytes

_Type = RObjectType
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 250, 252  # kinds of object that `rdata` does not know
_CALLS = {kind.value for kind in (_Type.LANG, _Type.LIST, _Type.ATTRLANG, _Type.ATTRLIST, _Type.BCREPDEF)}
_IS_LATIN_1 = 1 << 2
_DAMAGE = (AssertionError, AttributeError, LookupError, NotImplementedError, TypeError, ValueError, struct.error)
_NULL = RObject(RObjectInfo(_Type.NILVALUE, False, False, False, 0, 0), None, None)


class RValue:
    """One R object. Asking for a part that it lacks gives R's `NULL`, which is false."""

    def __init__(self, node: RObject, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self._node = node.referenced_object or node

    def __bool__(self) -> bool:
        return self._node.info.type not in (_Type.NIL, _Type.NILVALUE, _Type.SYM)  # an S4 slot holds NULL as a symbol

    def __getitem__(self, name: str) -> "RValue":
        """An element of a list, as with R's `$`."""
        return self._part(dict(self._elements()).get(name, _NULL), f"${name}")

    def attribute(self, name: str) -> "RValue":
        """An attribute, or a slot of an S4 object."""
        is_compact = self._node.info.type == _Type.ALTREP
        pairs = _pairs(self._node.value[2] if is_compact else self._node.attributes)
        return self._part(dict(pairs).get(name, _NULL), f"@{name}")

    def items(self) -> list[tuple[str, "RValue"]]:
        """The elements of a list by name, or else by number from 1. Anything but a list has none."""
        return [(name, self._part(node, f"${name}")) for name, node in self._elements()]

    def is_a(self, kind: str) -> bool:
        return kind in self.attribute("class").strings()

    def strings(self) -> list[str]:
        """A vector of text, or of numbers as text."""
        values = self._vector()
        if isinstance(values, np.ndarray):
            return [f"{value:.15g}" for value in self.numbers().ravel("F")]
        return [_text(node) for node in values or () if node.info.type == _Type.CHAR]

    def numbers(self) -> Float[np.ndarray, "..."]:
        """A vector or an array of numbers, with NaN for NA."""
        values = self._vector()
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "bif":
            raise self.error("expected numbers" if self else "is missing")
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            values = np.ma.filled(values.astype(float), np.nan) + 0.0
        if not (sizes := self.attribute("dim")):
            return values
        shape = sizes.numbers()
        if shape.ndim != 1 or not (shape >= 0).all() or shape.prod() != values.size:
            raise self.error("does not have as many numbers as its dimensions say")
        return values.reshape(shape.astype(int), order="F")

    def labels(self) -> list[list[str]]:
        """The names along each axis of an array."""
        return [names.strings() for _, names in self.attribute("dimnames").items()]

    def error(self, problem: str) -> InputError:
        return InputError(problem, file=self.path, field=self.name)

    def _part(self, node: RObject, suffix: str) -> "RValue":
        return RValue(node, self.path, (self.name + suffix).removeprefix("$"))

    def _elements(self) -> Iterator[tuple[str, RObject]]:
        if self._node.info.type == _Type.LIST:
            yield from _pairs(self._node)
        elif isinstance(nodes := self._vector(), list) and self._node.info.type != _Type.STR:
            names = self.attribute("names").strings()
            for place, node in enumerate(nodes):
                yield (names[place] if place < len(names) else "") or str(place + 1), node

    def _vector(self) -> Any:
        """An array of numbers, a list of objects, or `None`. One of R's compact forms is written out only now."""
        node = self._node
        if node.info.type != _Type.ALTREP:
            return node.value if isinstance(node.value, np.ndarray | list) else None
        try:
            kind, state = get_altrep_name(node.value[0]), node.value[1]
            if not kind.startswith(b"compact_"):  # it wraps a vector, or holds numbers that stand for their text
                return self._part(state.value[0], "")._vector()
            count, first, step = state.value
            check_bytes(self.path, 8 * count)
            return first + step * np.arange(int(count))
        except InputError:
            raise
        except _DAMAGE:
            raise self.error("is damaged, or is stored in a form that only an R package can read") from None


def read_r_file(path: Path) -> list[tuple[str, RValue]]:
    """The objects of a file by name. The one object of an `.rds` file has the file's name."""
    data = read_bytes(path)
    if not (header := re.match(rb"(RDX[23]\n)?X\n", data)):
        is_r = re.match(rb"RD[AB][23]\s|[AB]\r?\n", data)
        raise InputError("was not saved in R's usual binary form" if is_r else "is not an R data file", file=path)
    parser = _Parser(memoryview(data)[header.end() :], path)
    try:
        root = parser.parse_all().object
    except InputError:
        raise
    except (*_DAMAGE, RecursionError):
        raise InputError(f"is damaged or cut short, near byte {parser.file.tell():,} of its data", file=path) from None
    return RValue(root, path, "").items() if header[1] else [(path.stem, RValue(root, path, path.stem))]


class _Parser(ParserXDR):
    """Adds to `rdata` what a fitted model or a saved workspace holds, and a limit on the size."""

    def __init__(self, data: memoryview, path: Path) -> None:
        super().__init__(data, expand_altrep=False, altrep_constructor_dict={})
        self.path, self.size, self.objects = path, len(data), 0

    def parse_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def parse_string(self, length: int) -> bytes:
        return self.file.read(self._available(length))

    def _parse_array_values(self, dtype: Any, length: int) -> np.ndarray:
        self._available(length * np.dtype(dtype).itemsize)
        return super()._parse_array_values(dtype, length)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        seen = [] if reference_list is None else reference_list
        self.objects += 1
        if self.objects > limits.R_OBJECTS:
            problem = f"holds over {limits.R_OBJECTS:,} R objects; save the stock in a file of its own"
            raise InputError(problem, file=self.path)
        flags = self._peek()
        if (kind := flags & 0xFF) == _Type.LIST.value:
            return self._pairlist(seen)
        if kind not in (_Type.RAW.value, _Type.WEAKREF.value, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            return super().parse_R_object(seen)
        self.parse_int()
        if kind == _Type.RAW.value:
            self.parse_string(self.parse_int())
        if kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            self._parse_vector_value(seen)
        if kind in (_Type.WEAKREF.value, _PERSISTENT, _PACKAGE):
            seen.append(_NULL)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(seen)
        return _NULL

    def _pairlist(self, seen: list[RObject]) -> RObject:
        """Read the cells in a loop, since a workspace can have more objects than Python can nest calls."""
        cells = []
        while self._peek() & 0xFF == _Type.LIST.value:
            flags = self.parse_int()
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(seen)
            tag = self.parse_R_object(seen) if flags & _HAS_TAG else None
            cells.append((tag, self.parse_R_object(seen)))
        rest = self.parse_R_object(seen)
        for tag, value in reversed(cells):
            rest = RObject(RObjectInfo(_Type.LIST, False, False, tag is not None, 0, 0), (value, rest), None, tag)
        return rest

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        self.parse_int()  # how many cells its calls share
        self._skip_code(reference_list)

    def _skip_code(self, seen: list[RObject]) -> None:
        """Pass over instructions and their constants. Symbols among those are recorded, as later data refer to them."""
        self.parse_R_object(seen)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _Type.BCODE.value:
                self._skip_code(seen)
            else:
                self._skip_constant(kind, seen)

    def _skip_constant(self, kind: int, seen: list[RObject]) -> None:
        while kind in _CALLS:
            if kind == _Type.BCREPDEF.value:
                _, kind = self.parse_int(), self.parse_int()
            if kind in (_Type.ATTRLANG.value, _Type.ATTRLIST.value):
                self.parse_R_object(seen)
            self.parse_R_object(seen)  # the cell's tag
            self._skip_constant(self.parse_int(), seen)
            kind = self.parse_int()
        if kind == _Type.BCREPREF.value:
            self.parse_int()
        else:
            self.parse_R_object(seen)

    def _peek(self) -> int:
        flags = self.parse_int()
        self.file.seek(-4, 1)
        return flags

    def _available(self, size: int) -> int:
        if not 0 <= size <= self.size - self.file.tell():
            raise ValueError("a vector runs past the end")
        return size


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    while node is not None and node.info.type == _Type.LIST:
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        yield _text(symbol.value) if symbol and symbol.info.type == _Type.SYM else "", node.value[0]
        node = node.value[1]


def _text(node: RObject) -> str:
    if not isinstance(node.value, bytes):
        return "NA"
    return node.value.decode("latin-1" if node.info.gp & _IS_LATIN_1 else "utf-8", "replace")
