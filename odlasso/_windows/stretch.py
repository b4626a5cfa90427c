"""Some of a key's events on their way to its windows, with the bad ones in their places."""

import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from odlasso._arrays import Ints
from odlasso._errors import OdlassoError
from odlasso._sources.events.table import EventTable
from odlasso._sources.origin import Origin


@dataclass(slots=True)
class Stretch:
    """Each event has a number, by which ``origin_of`` knows it. ``order`` has those of the table's
    rows, and ``faults`` those of the events that fell out. Events that waited have negative ones.
    """

    table: EventTable
    order: Ints
    origin_of: Callable[[int], Origin | None]
    faults: list[tuple[int, OdlassoError]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.order)

    @classmethod
    def of_waiting(cls, table: EventTable, origins: Sequence[Origin | None]) -> "Stretch":
        return cls(table, np.arange(-len(table), 0), origins.__getitem__)

    def after(self, waiting: "Stretch") -> "Stretch":
        return Stretch(
            EventTable.joined([waiting.table, self.table]),
            np.concatenate([waiting.order, self.order]),
            lambda number: (self if number >= 0 else waiting).origin_of(number),
            self.faults,
        )

    def origins(self, part: slice) -> list[Origin | None]:
        return list(map(self.origin_of, self.order[part].tolist()))

    def drop(self, faults: dict[int, OdlassoError]) -> None:
        """The table's rows at these places."""
        self.faults += [(self.order.item(row), error) for row, error in faults.items()]
        self.faults.sort(key=lambda fault: fault[0])
        kept = np.delete(np.arange(len(self)), list(faults))
        self.table, self.order = self.table[kept], self.order[kept]

    def take_faults(
        self, before_row: int | None = None
    ) -> Iterator[tuple[Origin | None, OdlassoError]]:
        """All of them, or those that came before this row of the table."""
        count = len(self.faults)
        if count and before_row is not None:
            count = bisect.bisect(self.faults, self.order.item(before_row), key=lambda of: of[0])
        taken, self.faults[:count] = self.faults[:count], []
        return ((self.origin_of(number), error) for number, error in taken)
