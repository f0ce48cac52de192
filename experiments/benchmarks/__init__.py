"""Time scorefit against its peers: `python -m experiments.benchmarks [job ...]`.

To add a job, put a `Job` in the `JOBS` of one of the modules below.
"""

from experiments.benchmarks import fitting, multivariate, scores

JOBS = {job.name: job for module in (scores, multivariate, fitting) for job in module.JOBS}
