"""What the tests say at one moment, and the fields of an `Estimate` that follow from it."""

from typing import NamedTuple

import numpy as np


class Verdicts(NamedTuple):
    """The arrays are (C + 1, K): a row for each channel, and a last for them all together."""

    p_values: np.ndarray
    absent: np.ndarray
    needed: np.ndarray  # seconds; NaN if unknown
    alpha: float

    def among(self, members: np.ndarray) -> "Verdicts":
        """Those of some classes."""
        return Verdicts(
            self.p_values[:, members], self.absent[:, members], self.needed[:, members], self.alpha
        )

    def fields(self, valid: np.ndarray) -> dict[str, np.ndarray]:
        """With channels before classes. Nothing is said of a trace that is not (C, K) `valid`."""
        valid = np.vstack([valid, valid.any(axis=0)])
        p_values = np.where(valid, self.p_values, 1.0)
        present = p_values <= self.alpha
        decision = np.where(present, "present", np.where(valid & self.absent, "absent", "open"))
        needed = np.where(decision == "open", np.where(valid, self.needed, np.nan), 0.0)
        each = {"p_value": p_values, "decision": decision, "time_needed": needed}
        return (
            {name: values[:-1] for name, values in each.items()}
            | {f"joint_{name}": values[-1] for name, values in each.items()}
            | {"detected": present[:-1]}
        )
