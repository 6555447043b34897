"""Cubes from an array, whose axes may lie in any order."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations, product

import numpy as np

from tonecount._errors import InputError
from tonecount.captures._capture import AXES, SIZES, CubeHints, Cubes, OpenCapture, cube_in_words
from tonecount.files._channels import Samples
from tonecount.files._tables.arrays import is_numeric
from tonecount.files._tables.values import choose_decoder, exact_datatype
from tonecount.files._tables.variables import Variable, choose_variables
from tonecount.radar import Config

Axes = tuple[str, ...]

INFINEON_AXES = ("cubes", "receivers", "loops", "samples")
# The ways to hold one cube, each in the order of time. Chirps are those of all the transmitters.
_FORMS = (
    ("loops", "channels", "samples"),
    ("chirps", "receivers", "samples"),
    ("loops", "transmitters", "receivers", "samples"),
    ("loops", "receivers", "samples"),
    ("loops", "samples"),
    ("chirps", "samples"),
)
_OWN_ORDER: dict[int, Axes] = {2: ("loops", "samples"), 3: _FORMS[0], 4: ("cubes", *_FORMS[0])}
_JUDGED_CHIRPS = 16  # for being int16 stored as unsigned


def _named(text: str, shape: tuple[int, ...]) -> Axes:
    axes = tuple(name.strip().lower() for name in text.split(","))
    if sorted(name for name in axes if name not in ("cubes", "iq")) not in map(sorted, _FORMS):
        raise InputError(
            "--axes takes loops,channels,samples, or chirps,receivers,samples, or "
            "loops,transmitters,receivers,samples, in any order and with cubes and iq if the "
            f"array has those; got {text[:60]!r}",
            "axes",
        )
    if len(set(axes)) != len(axes) or len(axes) != len(shape):
        raise InputError(f"--axes must name each of the array's {len(shape)} axes once", "axes")
    return axes


def _matching(shape: tuple[int, ...], config: Config, is_real: bool) -> Iterator[Axes]:
    """The orders of axes that have the config's sizes."""
    loops, channels, samples = config.shape
    turns = config.transmitters
    sizes = {"loops": loops, "chirps": loops * turns, "transmitters": turns, "samples": samples}
    sizes |= {"channels": channels, "receivers": channels // turns, "iq": 2}
    iq = ("iq",) * (is_real and config.is_complex is True)
    forms = [*_FORMS[: 3 if turns > 1 else 1], *_FORMS[-1:] * (channels == turns)]
    for form, cubes in product(forms, ((), ("cubes",))):
        for axes in permutations((*cubes, *form, *iq)):
            if len(axes) == len(shape) and all(map(int.__eq__, shape, map(sizes.get, axes, shape))):
                yield axes


def _settle_axes(array: Samples, config: Config, usual: Axes | None) -> Axes:
    shape, shown = array.shape, " × ".join(map(str, array.shape))
    iq = ("iq",) * (shape[-1:] == (2,) and array.dtype.kind != "c")  # no chirp is that short
    own = usual or (_OWN_ORDER[axes] + iq if (axes := array.ndim - len(iq)) in _OWN_ORDER else None)
    has_sizes = all(getattr(config, name) for name in SIZES)
    found = list(_matching(shape, config, array.dtype.kind != "c")) if has_sizes else []
    if own and (usual or not found or own in found):
        return own  # if it does not match, the config names the size that differs
    if len(found) == 1:
        return found[0]
    if has_sizes and not found:
        raise InputError(
            f"the profile does not match the data: no order of the axes of {shown} gives cubes of "
            f"{cube_in_words(config)}",
            "config",
        )
    example = ",".join(found[0]) if found else f"names from {', '.join(AXES)}"
    raise InputError(f"say what the axes of this {shown} array are: --axes {example}", "axes")


def _unfolded(array: Samples, config: Config) -> Samples | None:
    """TI's MATLAB scripts give a row for each receiver, with all its chirps end to end."""
    if array.ndim != 2 or None in (config.loops, config.samples) or len(array) != config.receivers:
        return None
    loops, _, samples = config.shape
    chirps = loops * config.transmitters
    if array.shape[1] % (chirps * samples):
        return None
    return array.reshape(len(array), -1, chirps, samples)


def from_array(
    kind: str, array: Samples, config: Config, hints: CubeHints, usual: Axes | None = None
) -> OpenCapture:
    """`usual` is the order of the axes, where the format has one."""
    if not is_numeric(array) or not array.size:
        raise InputError(f"the array holds {array.dtype.name if array.size else 'nothing'}")
    shown = " × ".join(map(str, array.shape))
    if hints.axes is None and (rows := _unfolded(array, config)) is not None:
        array, usual = rows, ("receivers", "cubes", "chirps", "samples")
    axes = _named(hints.axes, array.shape) if hints.axes else _settle_axes(array, config, usual)
    notes = [f"{shown} is taken as {','.join(axes)} (--axes changes it)"] * (hints.axes is None)
    has_pairs = "iq" in axes
    if has_pairs and (array.shape[axes.index("iq")] != 2 or array.dtype.kind == "c"):
        raise InputError("--axes: iq must be an axis of two real numbers", "axes")
    if "cubes" not in axes:
        array, axes = array[np.newaxis], ("cubes", *axes)
    stored = array.transpose([axes.index(name) for name in AXES if name in axes])
    is_complex = has_pairs or array.dtype.kind == "c"
    sizes = dict(zip(axes, array.shape, strict=True))
    fitted = config.fitted_to(_cube_shape(sizes, config), is_complex)

    head = stored[0, :_JUDGED_CHIRPS]
    parts: Sequence[Samples] = [*np.moveaxis(head, -1, 0)] if has_pairs else [head]
    decode = choose_decoder([part.reshape(-1) for part in parts], hints.signed, notes)

    def cubes_from(start: int) -> Cubes:
        for cube in stored[start:]:
            values = decode(cube)
            values = values[..., 0] + 1j * values[..., 1] if has_pairs else values
            yield (1j * values.conj() if hints.swap_iq else values).reshape(fitted.shape)

    component = (exact_datatype([array.dtype]) or "rf32_le")[1:]
    datatype = ("c" if is_complex else "r") + component
    return OpenCapture(kind, fitted, datatype, len(stored), cubes_from, notes)


def _cube_shape(sizes: Mapping[str, int], config: Config) -> tuple[int, int, int]:
    turns = config.transmitters
    loops, odd = divmod(sizes["chirps"], turns) if "chirps" in sizes else (sizes["loops"], 0)
    if odd or sizes.get("transmitters", turns) != turns:
        name = "chirps" if odd else "transmitters"
        raise InputError(
            f"the array has {sizes[name]} {name}, but the config says {turns} transmitters",
            "transmitters",
        )
    senders = turns if sizes.keys() & {"chirps", "transmitters"} else 1
    return loops, sizes.get("channels", senders * sizes.get("receivers", 1)), sizes["samples"]


def from_variables(
    kind: str, variables: Mapping[str, Variable], config: Config, hints: CubeHints
) -> OpenCapture:
    """The cubes are the only array of several axes, unless the user names one."""
    arrays = {name: each for name, each in variables.items() if each.size > 1}
    if not arrays:
        raise InputError("the file holds no array of numbers")
    matrices = [name for name, each in arrays.items() if each.size > max(each.shape)]
    name, *others = choose_variables(arrays, matrices or list(arrays), hints.variable)
    if others:
        raise InputError("cubes are read from one array: name it with --variable", "variable")
    return from_array(f"{kind}, variable {name}", arrays[name].load(), config, hints)
