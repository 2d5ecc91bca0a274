"""The first designs of a training, which are run before there is a model to choose any."""

import numpy as np

from crashworthy.arrays import Floats
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.prior_model import spread_out

LEAST_SUCCESSES = 4  # the fewest runs that a surrogate is fitted to
FULL_START = 20  # that of Ascia et al.; a model that commits to one fit needs it
_LONGEST_START = 10  # empirical: with many parameters, chosen runs teach more than the rest of a hypercube


def shortest_start(model: FeasibilityModel, boundary: Floats | None) -> int:
    """The runs that this kind of model needs, and one for every choice. A prior's `boundary` stands in for most."""
    if boundary is not None:
        least = LEAST_SUCCESSES
    elif model.is_averaged:
        least = min(max(len(model.space) + 2, LEAST_SUCCESSES), _LONGEST_START)
    else:
        least = FULL_START
    return max([least, *model.space.unordered.values()])


def start_designs(model: FeasibilityModel, count: int, boundary: Floats | None, rng: np.random.Generator) -> Floats:
    """A Latin hypercube, or a table's rows at random. Designs on a prior's `boundary` take the first places."""
    space = model.space
    if model.rows is not None and model.is_averaged:
        # The rows nearest to a hypercube would be the table's oddest.
        designs = np.resize(rng.permutation(np.unique(model.rows, axis=0)), (count, len(space)))
    else:
        designs = space.latin_hypercube(count, rng, even=model.method == "responses")
    if boundary is not None:
        spread = boundary[spread_out(space, boundary, count)]
        designs[: len(spread)] = spread
    return space.with_every_choice(designs) if model.rows is None else designs
