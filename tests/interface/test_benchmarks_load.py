"""The manual's figures come from these commands, which no other test runs."""

import importlib
import pkgutil

import pytest

import benchmarks

MODULES = [each.name for each in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]


@pytest.mark.parametrize("name", MODULES)
def test_a_benchmark_can_be_imported(name):
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name.startswith(("benchmarks", "tonecount")):
            raise
        pytest.skip(f"its peer, {error.name}, is not installed")
    assert module.__doc__
