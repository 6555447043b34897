"""The machinery that compiles and caches kernels, and the types that it adds to numba."""

from tonecount_kernels.compiler.pipeline import (
    entry_point,
    exact_entry_point,
    inline_kernel,
    kernel,
    nan_safe_kernel,
)

__all__ = ["entry_point", "exact_entry_point", "inline_kernel", "kernel", "nan_safe_kernel"]
