"""Polled numbers whose spells a test chooses."""

import numpy as np

from benchmarks.polled import measures as m
from benchmarks.polled.services import Recording

SIZE = 6000


def spells(seed, count=40):
    bad = np.zeros(SIZE, bool)
    for start in np.random.default_rng(seed).integers(10, SIZE - 20, count):
        bad[start : start + 8] = True
    return bad


def recording_of(bad, step=15):
    random = np.random.default_rng(0)
    columns = {name: 10 + random.normal(0, 1, SIZE) + 50 * own for name, own in bad.items()}
    return Recording(step, columns, set(), set())


def model_of(bad, settings=None, step=15):
    return m.model_of(recording_of(bad, step), settings)


def chain():
    db = spells(1)
    return {"db/x": db, "api/x": db | spells(2), "web/x": db | spells(2) | spells(3)}
