"""Relative entropy (section 3).

KL(Q ‖ P) is the divergence of the log score, for a truth Q and a forecast P. It is no metric: it
is not symmetric, and a detour can be shorter than the direct way.
"""

import numpy as np

import scorefit as sf
from experiments.record import Record


def run(record: Record) -> None:
    flat, triangle = sf.Uniform(2.0, 6.0), sf.Triangular(2.0, 4.0, 6.0)
    even, binomial = sf.Categorical(np.full(5, 0.2)), sf.Categorical(np.array([1, 4, 6, 4, 1]) / 16)
    for label, truth, forecast, paper in [
        ("uniform ‖ triangular", flat, triangle, 0.4427),
        ("triangular ‖ uniform", triangle, flat, 0.2787),
        ("binomial ‖ discrete uniform", binomial, even, 0.2913),
        ("discrete uniform ‖ binomial", even, binomial, 0.3611),
    ]:
        record.compare(f"{label}, bits", sf.kl_divergence(forecast, truth) / np.log(2), paper, 5e-5)

    narrow, middle, wide = (sf.Normal(0.0, sd) for sd in (1.0, 2.0, 4.0))
    direct, closed = sf.kl_divergence(wide, narrow), np.log(4) + (1 - 16) / 32
    record.compare("normal, sd 1 ‖ sd 4, nats (Eq 6)", direct, None, 1e-6, exact=closed)
    moments = sf.divergence(sf.dawid_sebastiani_score, wide, narrow)
    record.compare("their Dawid-Sebastiani divergence", moments, None, 1e-6, exact=2 * closed)

    detour = sf.kl_divergence(middle, narrow) + sf.kl_divergence(wide, middle)
    record.claim(
        f"By way of sd 2, the sum is {detour:.4f}, less than {direct:.4f}", detour < direct
    )
    record.claim("KL(normal ‖ uniform) is infinite", sf.kl_divergence(flat, narrow) == np.inf)
    record.note(
        """The paper equates the Dawid-Sebastiani divergence with KL, of which it is twice. Its Eq 7
        gives KL(normal ‖ uniform) a finite value, but the uniform rules out outcomes that the
        normal allows. So we break the triangle inequality with three normals instead."""
    )
