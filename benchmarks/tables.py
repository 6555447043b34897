"""Markdown tables, printed a row at a time."""


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def show(*cells):
    """A row whose fractions have three decimals."""
    row(*(f"{cell:.3f}" if isinstance(cell, float) else cell for cell in cells))
