"""Classes, as a distribution over their indices."""

import numpy as np

import scorefit as sf
from tests.distributions.families.core import Case

probs = np.array([0.15, 0.0, 0.35, 0.2, 0.3])


class Unchecked(sf.Categorical):
    """The same formulas. The suite observes between classes, and moves each probability alone."""

    _classes = property(lambda self: None)

    def violations(self):
        return iter(())


FAMILIES = {
    "Categorical": Case(
        Unchecked(probs),
        lambda x: (np.arange(5) <= np.asarray(x)[..., None]) @ probs,
        (0, 1, 2, 3, 4),
    ),
}
