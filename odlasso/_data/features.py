"""Feature names: making them, matching rows to them, and finding targets among them."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._data.batch import Batch
from odlasso._errors import OdlassoError, listing, suggestion
from odlasso._settings import Column, ModelSettings


def features_of(batch: Batch) -> tuple[str, ...]:
    """The features that a model takes from its first rows: their names, else x0, x1, ..."""
    if batch.features is None:
        return made_up_names(batch.X.shape[1])
    refuse_repeats(batch.features, "feature names")
    return batch.features


def made_up_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(count))


def refuse_repeats(names: Sequence[str], what: str) -> None:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise OdlassoError(f"repeated {what}: {listing(repeated)}")


def aligned(X: Floats, names: tuple[str, ...] | None, features: tuple[str, ...]) -> Floats:
    """Put the columns in the model's order: by name if they have names, else as they stand."""
    if names is None or names == features:
        if X.shape[1] != len(features):
            raise OdlassoError(f"rows have {X.shape[1]} features, the model has {len(features)}")
        return X
    refuse_repeats(names, "feature names")
    position = {name: index for index, name in enumerate(names)}
    known = set(features)
    faults = []
    if unknown := [name for name in names if name not in known]:
        faults.append(f"unknown features {listing(unknown)}")
    if missing := [name for name in features if name not in position]:
        faults.append(f"missing features {listing(missing)}")
    if faults:
        raise OdlassoError("; ".join(faults))
    return X[:, [position[name] for name in features]]


@dataclass(frozen=True)
class Targets:
    """The columns under inference. ``groups`` holds positions in ``columns``."""

    columns: Ints
    names: tuple[str, ...]
    groups: dict[str, Ints]

    @functools.cached_property
    def are_leading(self) -> bool:
        """Whether they are the first columns, in order."""
        return np.array_equal(self.columns, np.arange(len(self.columns)))

    @classmethod
    def find(cls, settings: ModelSettings, features: tuple[str, ...]) -> "Targets":
        columns = list(range(len(features)))
        if settings.targets is not None:
            columns = _find(settings.targets, features, "targets (infer)")
        position = {column: index for index, column in enumerate(columns)}
        groups = {}
        # Sorted, because saved sums are laid out in this order.
        for name, members in sorted(settings.groups.items()):
            found = _find(members, features, f"group {name!r}")
            if outside := [features[column] for column in found if column not in position]:
                raise OdlassoError(
                    f"group {name!r} has {listing(outside)}, which infer (or targets) must list too"
                )
            groups[name] = np.array([position[column] for column in found], dtype=np.int64)
        return cls(np.array(columns, dtype=np.int64), tuple(features[c] for c in columns), groups)


def members_of(term: str, features: Sequence[str]) -> list[str]:
    """The features of a term, such as a category's levels. Its C() may be left out.

    >>> features = "a[x]", "a[y]", "ab[x]", "C(b, contr.sum)[S.1]", "a[x]:z", "a[x]:c[u]"
    >>> members_of("a", features), members_of("b", features), members_of("a:z", features)
    (['a[x]', 'a[y]'], ['C(b, contr.sum)[S.1]'], ['a[x]:z'])
    """
    factors = term.split(":")
    openings = factors[0], f"C({factors[0]}"
    return [name for name in features if name.startswith(openings) and _is_product(name, factors)]


def _is_product(feature: str, factors: Sequence[str]) -> bool:
    """Each factor is spelt x, C(x) or C(x, ...), with or without a [level]. Neither spans a "]:".

    All readings advance together. A regular expression would try them in turn, in quadratic time.
    """
    if len(factors) == 1 and feature.startswith(level := f"{factors[0]}["):
        return feature[-1] == "]" and "]:" not in feature[len(level) :]
    text, starts = f"{feature}:", {0}
    for factor in factors:
        bare, with_options = (factor, f"C({factor})"), f"C({factor}, "
        ends, scanned = set(), 0
        for start in sorted(starts):
            ends.update([start + len(of) for of in bare if text.startswith(of, start)])
            if text.startswith(with_options, start) and (at := start + len(with_options)) > scanned:
                scanned = _next_close(text, at)
                ends.update([end + 1 for end in range(at, scanned) if text[end] == ")"])
        starts, scanned = set(), 0
        for end in sorted(ends):
            if text.startswith(":", end):
                starts.add(end + 1)
            elif text.startswith("[", end) and end >= scanned:
                scanned = _next_close(text, end)
                starts.add(scanned + 2)
    return len(text) in starts


def _next_close(text: str, start: int) -> int:
    return place if (place := text.find("]:", start)) >= 0 else len(text)


def with_terms_expanded(settings: ModelSettings, features: tuple[str, ...] | None) -> ModelSettings:
    """With each feature of ``targets`` listed, so that a model's size can be told from them."""
    if settings.targets is None or features is None:
        return settings
    return msgspec.structs.replace(settings, targets=Targets.find(settings, features).names)


def _find(wanted: Sequence[Column], features: tuple[str, ...], where: str) -> list[int]:
    position = {name: index for index, name in enumerate(features)}
    found = []
    for column in wanted:
        if isinstance(column, str) and column in position:
            found.append(position[column])
        # Flags and environment variables can only give an index as text.
        elif str(column).isdecimal() and int(column) < len(features):
            found.append(int(column))
        elif members := members_of(str(column), features):
            named = {*wanted, *(features[place] for place in found)}
            found += (position[name] for name in members if name not in named)
        else:
            raise OdlassoError(
                f"{column!r} in {where} is neither a feature, a category nor an index from 0 to "
                f"{len(features) - 1}.{suggestion(str(column), features)}"
            )
    refuse_repeats([features[column] for column in found], f"features in {where}")
    return found
