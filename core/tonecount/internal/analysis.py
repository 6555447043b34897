"""What the command needs to know of the analysis. Importing it loads SciPy."""

from tonecount.analysis._rules import has_formula

__all__ = ["has_formula"]
