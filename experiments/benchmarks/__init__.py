"""Time scorefit against its peers: `python -m experiments.benchmarks [job ...]`.

To add a job, put a `Job` in the `JOBS` of one of the modules below.
"""

from experiments.benchmarks import (
    ensembles,
    fitting,
    glue,
    gr4j,
    multivariate,
    regional,
    scores,
    training,
    watershed,
)

_MODULES = (scores, ensembles, training, multivariate, fitting, gr4j, glue, watershed, regional)
JOBS = {job.name: job for module in _MODULES for job in module.JOBS}
