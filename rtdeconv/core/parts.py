"""An `Estimate` in parts: the classes that sound are described afresh, and those at rest once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtdeconv.core.estimate import LAYOUTS, Peak
from rtdeconv.core.peaks import in_order


class Part(NamedTuple):
    """The fields of an `Estimate` for some of its classes."""

    labels: list[str]
    withheld: list[str]
    held_back: list[str]
    peaks: list[Peak]
    arrays: dict[str, Any]

    @classmethod
    def of(
        cls, labels: list[str], withheld: list[str], held_back: list[str], fields: dict[str, Any]
    ) -> "Part":
        """From `fields` that have channels before classes, as the sums do."""
        arrays = {}
        for name in fields.keys() - {"peaks"}:
            axes = LAYOUTS[name].axes.replace("2", "R")
            arrays[name] = np.einsum(f"{axes.replace('KC', 'CK')}->{axes}", fields[name])
        return cls(labels, withheld, held_back, fields.get("peaks", []), arrays)


def joined(parts: Sequence[Part]) -> Part:
    """All their classes in the order of the labels, in arrays of their own.

    The traces of a lone class are not copied.
    """
    labels = [label for part in parts for label in part.labels]
    withheld = [reason for part in parts for reason in part.withheld]
    held_back = [bands for part in parts for bands in part.held_back]
    order = sorted(range(len(labels)), key=labels.__getitem__)
    arrays = {}
    for name, first in parts[0].arrays.items():
        if (axis := LAYOUTS[name].axes.find("K")) < 0:
            arrays[name] = first
            continue
        values = first if len(parts) == 1 else np.concatenate([p.arrays[name] for p in parts], axis)
        as_it_is = len(labels) == 1 and LAYOUTS[name].axes.endswith("T")
        arrays[name] = np.ascontiguousarray(values) if as_it_is else values.take(order, axis)
    peaks = in_order(peak for part in parts for peak in part.peaks)
    labels, withheld, held_back = (
        [each[k] for k in order] for each in (labels, withheld, held_back)
    )
    return Part(labels, withheld, held_back, peaks, arrays)
