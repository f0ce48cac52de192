"""Time scorefit against its peers: `python -m experiments.benchmarks [job ...]`.

To add a job, put a `Job` in the `JOBS` of one of the modules below.
"""

from types import ModuleType

from experiments.benchmarks import (
    ensembles,
    fitting,
    glue,
    gr4j,
    gradients,
    multivariate,
    regional,
    scores,
    training,
    watershed,
)

_MODULES: tuple[ModuleType, ...] = (scores, ensembles, gradients, training, multivariate)
_MODULES += (fitting, gr4j, glue, watershed, regional)
JOBS = {job.name: job for module in _MODULES for job in module.JOBS}
