"""The base of every part of a model that holds state, or holds other parts."""

import inspect
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from odlasso._arrays import Floats, Ints
from odlasso._core.state.axes import Dimensions
from odlasso._core.state.fields import Field
from odlasso._core.state.rules import ELEMENTWISE, Merge

# By attribute. Each is made from the number of features.
OptionalParts = dict[str, Callable[[int], "Stateful"]]


@dataclass(frozen=True)
class Swap:
    """``column`` becomes 1 minus the sum of the indicators in ``category``, with this origin."""

    column: int
    category: Ints
    origin: float


class Stateful:
    """Each annotated attribute of a subclass is a declared field, which starts blank.

    Its *parts* are its public attributes that are ``Stateful`` too. Those in ``optional_parts``
    only save time, and are None while they are not needed. The methods here are for what a
    declaration cannot say. Their ``moments`` and ``fit`` are the model's, which are parts too.
    """

    fields: ClassVar[dict[str, Field]] = {}
    optional_parts: ClassVar[OptionalParts] = {}

    def __init_subclass__(cls) -> None:
        declared = {name: of for name, of in vars(cls).items() if isinstance(of, Field)}
        for name, annotation in inspect.get_annotations(cls).items():
            if name not in declared and not str(annotation).startswith("typing.ClassVar"):
                raise TypeError(f"{cls.__name__}.{name} needs a declaration with a rule to merge")
        for name, field in declared.items():
            if not isinstance(field.merge, Merge):
                raise TypeError(f"{cls.__name__}.{name} needs a rule to merge")
            if field.merge is Merge.CUSTOM and cls._combine is Stateful._combine:
                raise TypeError(f"{cls.__name__}.{name} has a custom rule, so needs _combine")
            # Python is slower to find an instance's attribute if its class has one of that name.
            delattr(cls, name)
        cls.fields = cls.fields | declared

    def __init__(self, **dimensions: Any) -> None:
        """Give those ``Dimensions`` that its own fields need."""
        known = Dimensions(**dimensions)
        for name, field in self.fields.items():
            setattr(self, name, field.blank(known))

    def save_under(self, prefix: str) -> None:
        """For a class of which a model has several: its fields' saved names get this start."""
        own = {name: replace(of, name=f"{prefix}.{of.name}") for name, of in self.fields.items()}
        vars(self)["fields"] = own

    def parts(self) -> list[tuple[str, "Stateful"]]:
        held = vars(self).items()
        return [(name, of) for name, of in held if isinstance(of, Stateful) and name[0] != "_"]

    def walk(self) -> Iterator["Stateful"]:
        """Itself, and then its parts at any depth."""
        waiting = [self]
        while waiting:
            yield (part := waiting.pop())
            waiting += [of for _, of in reversed(part.parts())]

    def saved_bytes(self) -> int:
        """Of its own fields."""
        total = 0
        for name, field in self.fields.items():
            total += field.saved_bytes(getattr(self, name))
        return total

    def keeps_size(self) -> bool:
        """Whether no more rows can change ``saved_bytes``."""
        return all(field.keeps_size(getattr(self, name)) for name, field in self.fields.items())

    def merge(self, other: Any, context: Any = None) -> None:
        """Take in the rows of a like part, with the same origin and columns, which is used up."""
        self._merge_all(other, context)

    def _merge_all(self, other: Any, context: Any, besides: Collection["Stateful"] = ()) -> None:
        self._combine(other, context)
        for name, field in self.fields.items():
            assert field.merge is not Merge.NEVER, field.name
            if rule := ELEMENTWISE.get(field.merge):
                setattr(self, name, rule(getattr(self, name), getattr(other, name)))
        for name, part in self.parts():
            if name not in self.optional_parts and part not in besides:
                part.merge(getattr(other, name), context)

    def _combine(self, other: Any, context: Any) -> None:
        """Merge the custom fields. The others, and the parts, have not been merged yet."""

    def before_widening(self, moments: Any, fit: Callable[[], Any], width: int) -> None:
        """The model is about to have so many columns."""

    def before_moving_origin(self, shift: Floats) -> None:
        """Each column is about to be measured as so much more."""

    def before_mixing(self, moments: Any, columns: Ints) -> None:
        """These columns are about to gain multiples of others."""

    def after_mixing(self, moments: Any, columns: Ints) -> None:
        """The fields that declare what they hold have followed already."""

    def after_swap(self, moments: Any, swap: Swap) -> None:
        """The fields that declare what they hold have followed it already."""


def declared(root: Stateful) -> Iterator[tuple[Stateful, str, Field]]:
    """Every field, with the part and the attribute that hold it."""
    return ((part, name, field) for part in root.walk() for name, field in part.fields.items())


def fade(root: Stateful, decay: float) -> None:
    """Multiply the weights of all its rows, for a merge. That finds anew what was fitted."""
    for part, name, field in declared(root):
        if field.fades:
            setattr(part, name, field.faded(getattr(part, name), decay))


def add_optional_parts(root: Stateful, n_features: int, wanted: Callable[[Field], bool]) -> None:
    """Those with a field that is ``wanted``."""
    for part in root.walk():
        for name, make in part.optional_parts.items():
            if any(map(wanted, make(0).fields.values())):
                setattr(part, name, make(n_features))
