"""Models for tests, and the slow and obvious way to their rates."""

from itertools import product
from pathlib import Path

import numpy as np

from ctbn_stream import Model

FORMAT_1 = Path(__file__).parents[1] / "model" / "fixtures" / "format-1.json"


def shop():
    """disk -> db by a table, and both -> page by additive rates."""
    return Model.load(FORMAT_1)


def rates_in(model, name, states, entity=None):
    variable = model.variables[name]
    given = {parent: states[parent] for parent in variable.parents}
    if variable.additive:
        return variable.additive.rates(given, entity)
    return np.array(
        next(c for c in variable.cims + variable.unknown_cims if c.given == given).rates
    )


def dense_joint(model, entity=None):
    """Every joint state as a dict, and the intensity matrix."""
    values = list(product(*(variable.states for variable in model.variables.values())))
    joint = [dict(zip(model.variables, u, strict=True)) for u in values]
    place = {u: i for i, u in enumerate(values)}
    matrix = np.zeros((len(joint), len(joint)))
    for i, states in enumerate(joint):
        for name, variable in model.variables.items():
            row = rates_in(model, name, states, entity)[variable.states.index(states[name])]
            for state, rate in zip(variable.states, row, strict=True):
                matrix[i, place[tuple({**states, name: state}.values())]] += rate
    return joint, matrix
