"""The kernels' own state, for tests of what no result shows."""

import numpy as np

import tonecount
from tonecount_kernels.count.workspace import allocate
from tonecount_kernels.fit.state import Fit


def workspace_for(estimator, samples):
    """The `Fit` and its table with which the estimator counts, or has counted, such a frame."""
    engine = estimator._engine((*np.shape(samples), np.iscomplexobj(samples)))
    return engine.workspaces.idle[-1]


def scalar(space, *path):
    return Fit.read(space.table, *path)


def blank_fit(channels, length, iq, **options):
    """A `Fit` as it is once a frame of zeros has been taken in. It needs nothing compiled."""
    fit = allocate(tonecount.JointEstimator(**options)._plan((channels, length, iq)))
    frame = fit.frame
    frame.live = frame.rank = channels
    frame.length = frame.count = length
    frame.filter_order, frame.is_weighted, fit.model.size = 0, False, 0
    frame.channels["weight"] = 1
    # Attributes, as in a kernel, so that those without lanes also run as plain Python.
    frame.channels, fit.model.lines = (
        frame.channels.view(np.recarray),
        fit.model.lines.view(np.recarray),
    )
    return fit


def put_rows(fit, row, samples):
    length = samples.shape[1]
    fit.frame.rows[row, :, 0, :length] = samples.real
    fit.frame.rows[row, :, 1, :length] = samples.imag
