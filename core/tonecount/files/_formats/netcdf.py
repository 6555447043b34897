"""netCDF's classic files, through SciPy. netCDF-4 is HDF5."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from tonecount._errors import InputError
from tonecount.files._formats.packing import Unpacking, numbers_among
from tonecount.files._recording import OpenFile, ReadingHints
from tonecount.files._tables.variables import Variable, from_variables

# What the format fills unwritten values with, by their type.
_UNWRITTEN = {"i2": -32767, "i4": -2147483647, "f4": 15 * 2.0**119, "f8": 15 * 2.0**119}


def read(path: Path, hints: ReadingHints, resources: ExitStack) -> OpenFile:
    try:
        file = netcdf_file(resources.enter_context(path.open("rb")), mmap=False)
    except Exception as error:  # a damaged file raises almost any type
        raise InputError(f"not a readable netCDF file: {str(error)[:200]}") from None
    found = dict(numbers_among("", file._attributes))
    for name, each in file.variables.items():
        data = np.asarray(each.data)
        found.update(numbers_among(f"{name}.", each._attributes))
        if data.dtype.kind in "iuf" and data.size:
            unpack = Unpacking(data.dtype, each._attributes, _UNWRITTEN.get(data.dtype.str[1:]))
            found[name] = Variable(data.shape, partial(unpack, data), unpack.unit, unpack.stored)
    return from_variables("netCDF", found, hints, rows_are_frames=True)
