"""Classes, as a distribution over their indices."""

import numpy as np

import scorefit as sf
from tests.distributions.families.core import Case

probs = np.array([0.15, 0.0, 0.35, 0.2, 0.3])

FAMILIES = {
    "Categorical": Case(
        sf.Categorical(probs),
        lambda x: (np.arange(5) <= np.asarray(x)[..., None]) @ probs,
        (0, 1, 2, 3, 4),
    ),
}
