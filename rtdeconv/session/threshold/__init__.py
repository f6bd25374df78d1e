"""The task `threshold`: hearing thresholds for several sounds and both ears at once.

`readings` takes a level series out of an estimate, `growth` weighs every threshold against it,
`staircase` decides for one sound and ear, and `search` lets them share the ears.
"""

from rtdeconv.session.threshold.options import ThresholdOptions
from rtdeconv.session.threshold.search import ThresholdSearch

__all__ = ["ThresholdOptions", "ThresholdSearch"]
