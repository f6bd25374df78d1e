"""Small, readable forms of the published methods. `rtdeconv.deconvolve` is the one for work."""

from rtdeconv.core.reference import (
    conventional_irsa,
    fft_irsa,
    iterative_rslsd,
    matrix_irsa,
    rsa,
    rslsd,
)
from rtdeconv.core.subspace import ldfds_basis

__all__ = [
    "conventional_irsa",
    "fft_irsa",
    "iterative_rslsd",
    "ldfds_basis",
    "matrix_irsa",
    "rsa",
    "rslsd",
]
