import numpy as np
import pytest

from experiments.benchmarks.job import US, Job
from experiments.benchmarks.measure import Measurement
from experiments.benchmarks.report import report

RIGHT = np.array([1.0, 2.0])


@pytest.mark.parametrize(
    ("seconds", "answer", "passes"),
    [
        (3.0, RIGHT, True),
        (2.9, RIGHT, False),
        (9.0, RIGHT + 1e-8, False),
        (9.0, RIGHT * np.nan, False),
        (9.0, RIGHT[:1], False),
        (9.0, RIGHT.astype(np.float32), False),
    ],
)
def test_a_job_passes_only_with_equal_answers_and_against_the_fastest_peer(seconds, answer, passes):
    job = Job("job", "", data=None, ours=None, peers={"slow": None, "other": None}, target=3)
    measured = {
        US: Measurement(first=50.0, warm=1.0, memory=None, answer=RIGHT),
        "slow": Measurement(first=1.0, warm=20.0, memory=1.0, answer=RIGHT),
        "other": Measurement(first=1.0, warm=seconds, memory=1.0, answer=answer),
    }
    assert report(job, measured) is passes


@pytest.mark.parametrize(
    ("memory", "answer", "passes"),
    [(9.0, RIGHT, True), (11.0, RIGHT, False), (None, RIGHT, False), (9.0, RIGHT * np.nan, False)],
)
def test_a_memory_job_passes_only_with_a_finite_answer_within_its_limit(memory, answer, passes):
    job = Job("job", "", data=None, ours=None, peers={}, target=0, most_memory=10)
    assert report(job, {US: Measurement(1.0, 1.0, memory, answer)}) is passes


@pytest.mark.parametrize(("wrong", "passes"), [("c", True), ("a", False), ("bc", False)])
def test_only_a_lone_slower_peer_may_differ(wrong, passes):
    job = Job("job", "", data=None, ours=None, peers=dict.fromkeys("abc"), target=3)
    measured = {US: Measurement(1.0, 1.0, None, RIGHT)}
    for seconds, name in enumerate("abc", 4):
        measured[name] = Measurement(1.0, seconds, None, RIGHT + (name in wrong))
    assert report(job, measured) is passes
