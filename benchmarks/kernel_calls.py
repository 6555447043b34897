"""Calling kernels that have no entry point of their own."""

from numba.core.caching import NullCache

from tonecount_kernels.compiler import entry_point


def uncached_entry_point(function):
    """The cache knows only the kernels' own sources, so it would miss a change to this caller."""
    dispatcher = entry_point(function)
    dispatcher._cache = NullCache()
    return dispatcher
