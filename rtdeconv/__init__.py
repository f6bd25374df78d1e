"""Live deconvolution of overlapping auditory evoked potentials."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtdeconv.base.errors import InputError, InseparableError, RtdeconvError
from rtdeconv.base.version import __version__

if TYPE_CHECKING:
    from rtdeconv.base.condition import Condition
    from rtdeconv.core.arithmetic import combine, difference, grand_average
    from rtdeconv.core.deconvolver import Deconvolver
    from rtdeconv.core.estimate import Estimate
    from rtdeconv.core.filtering import zero_phase
    from rtdeconv.core.finished import deconvolve
    from rtdeconv.core.series import Series
    from rtdeconv.files.loading import load
    from rtdeconv.pipeline.offline import analyze
    from rtdeconv.wire.client import Client

__all__ = [
    "Client",
    "Condition",
    "Deconvolver",
    "Estimate",
    "InputError",
    "InseparableError",
    "RtdeconvError",
    "Series",
    "__version__",
    "analyze",
    "combine",
    "deconvolve",
    "difference",
    "grand_average",
    "load",
    "zero_phase",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())

# Loaded on first use, so that `import rtdeconv` and `rtdeconv --help` start quickly.
_HOMES = {
    "Client": "wire.client",
    "Condition": "base.condition",
    "Deconvolver": "core.deconvolver",
    "Estimate": "core.estimate",
    "Series": "core.series",
    "analyze": "pipeline.offline",
    "combine": "core.arithmetic",
    "deconvolve": "core.finished",
    "difference": "core.arithmetic",
    "grand_average": "core.arithmetic",
    "load": "files.loading",
    "zero_phase": "core.filtering",
}


def __getattr__(name: str) -> Any:
    if name in ("stim", "reference", "report"):
        return import_module(f"rtdeconv.{name}")
    if name in _HOMES:
        return getattr(import_module(f"rtdeconv.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rtdeconv' has no attribute {name!r}")
