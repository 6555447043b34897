"""Problems of a few dozen numbers, where setting up vectors would cost more than it saves."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.layout import Array


@kernel
def select(values: Array, count: int, rank: int) -> float:
    """The value that sorting would put at `rank`. It reorders them."""
    low, high = 0, count
    while high - low > 1:
        pivot, below = values[(low + high) // 2], low
        values[(low + high) // 2], values[high - 1] = values[high - 1], pivot
        for k in range(low, high - 1):  # with no branch, which random values would mispredict
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
        values[high - 1], values[below] = values[below], pivot
        if below == rank:
            break
        low, high = (below + 1, high) if below < rank else (low, below)
    return float(values[rank])
