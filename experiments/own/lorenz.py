"""A stochastic emulator of the Lorenz-96 system.

The system is simulated: 36 slow variables on a ring, each coupled to 10 fast ones that the emulator
does not see. A small convolutional network turns the slow state and white noise into the state 0.6
time units later. It is trained with 4 members by the fair CRPS at each point; and, from the same
start, by that plus the fair CRPS of the real and imaginary part of each Fourier coefficient. Each
of 3 seeds is tested with 16 members on runs that no training saw.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import scorefit as sf
from experiments.record import Record
from scorefit.verification import spread_error

SLOW, FAST, FORCING, STEP, STEPS_AHEAD = 36, 10, 10.0, 0.005, 120
WIDTH, NOISES, REACH, BATCH = 24, 4, 2, 32
spectrum = functools.partial(jnp.fft.rfft, norm="ortho")


def _tendency(state: jax.Array) -> jax.Array:
    """Lorenz's (1996) two scales, with h = 1 and b = c = 10."""
    x, y = state[..., :SLOW], state[..., SLOW:]
    dx = jnp.roll(x, 1, -1) * (jnp.roll(x, -1, -1) - jnp.roll(x, 2, -1)) - x + FORCING
    dy = 100 * jnp.roll(y, -1, -1) * (jnp.roll(y, 1, -1) - jnp.roll(y, -2, -1)) - 10 * y
    coupling = y.reshape(*x.shape, FAST).sum(-1)
    return jnp.concatenate([dx - coupling, dy + jnp.repeat(x, FAST, -1)], -1)


@functools.partial(jax.jit, static_argnums=1)
def _simulate(key: jax.Array, length: int) -> tuple[jax.Array, jax.Array]:
    """Pairs of successive slow states from 64 runs, about standardised."""

    def runge_kutta(_: int, state: jax.Array) -> jax.Array:
        slopes = [_tendency(state)]
        for share in (0.5, 0.5, 1.0):
            slopes.append(_tendency(state + share * STEP * slopes[-1]))
        return state + STEP * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6

    def advance(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return jax.lax.fori_loop(0, STEPS_AHEAD, runge_kutta, state), (state[:, :SLOW] - 2.5) / 3.5

    start = 0.1 * jax.random.normal(key, (64, SLOW * (1 + FAST)))
    states = jax.lax.scan(advance, start, length=11 + length)[1][10:]
    return states[:-1].reshape(-1, SLOW), states[1:].reshape(-1, SLOW)


def _start(rng: np.random.Generator) -> list[tuple[Any, Any]]:
    sizes = zip((1 + NOISES, WIDTH, WIDTH, WIDTH), (WIDTH, WIDTH, WIDTH, 1), strict=True)
    shapes = [(before * (2 * REACH + 1), after) for before, after in sizes]
    return [(rng.normal(0, n**-0.5, (n, m)).astype("f4"), np.zeros(m, "f4")) for n, m in shapes]


def _emulate(layers: Any, x: jax.Array, key: jax.Array, members: int) -> sf.Ensemble:
    noise = jax.random.normal(key, (len(x), members, SLOW, NOISES))
    values = jnp.concatenate(
        [jnp.broadcast_to(x[:, None, :, None], (*noise.shape[:3], 1)), noise], -1
    )
    for number, (weights, bias) in enumerate(layers):
        values = jax.nn.gelu(values) if number else values
        near = [jnp.roll(values, shift, -2) for shift in range(-REACH, REACH + 1)]
        values = jnp.concatenate(near, -1) @ weights + bias
    return sf.Ensemble(values[..., 0], axis=1)


def _terms(forecast: sf.Ensemble, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    spectral = sf.mapped_score(forecast, y, through=spectrum, estimator="fair")
    return sf.crps(forecast, y, estimator="fair").mean(), spectral.mean()


@functools.partial(jax.jit, static_argnums=4)
def _train(layers: Any, data: Any, key: jax.Array, weight: float, steps: int) -> Any:
    optimiser = optax.adam(optax.cosine_decay_schedule(5e-3, steps))

    def loss(layers: Any, key: jax.Array) -> jax.Array:
        picks, noise = jax.random.split(key)
        x, y = (each[jax.random.choice(picks, len(each), (BATCH,))] for each in data)
        pointwise, spectral = _terms(_emulate(layers, x, noise, 4), y)
        return pointwise + weight * spectral

    def step(carry: Any, key: jax.Array) -> tuple[Any, None]:
        updates, state = optimiser.update(jax.grad(loss)(carry[0], key), carry[1])
        return (optax.apply_updates(carry[0], updates), state), None

    return jax.lax.scan(step, (layers, optimiser.init(layers)), jax.random.split(key, steps))[0][0]


def _power(fields: Any) -> np.ndarray:
    """The mean power at each wavenumber from 1."""
    return np.mean(np.abs(np.fft.rfft(fields, norm="ortho")).reshape(-1, SLOW // 2 + 1) ** 2, 0)[1:]


def _judge(layers: Any, x: Any, y: Any) -> tuple[list[float], np.ndarray]:
    """The scores, and at each wavenumber the spread of the members over the error of their mean."""
    forecast = jax.jit(_emulate, static_argnums=3)(layers, x, jax.random.key(9), 16)
    members = np.moveaxis(forecast.members, -1, 0)
    ratios = np.sqrt(17 / 15 * _power(members - members.mean(0)) / _power(members.mean(0) - y))
    joint = sf.energy_score(sf.MultivariateEnsemble(members, axis=0), y, estimator="fair").mean()
    scores = *jax.jit(_terms)(forecast, y), joint, spread_error(forecast, y).ratio
    misfits = np.log(ratios), np.log(_power(members) / _power(y))
    return [*map(float, scores), *(float(np.sqrt(np.mean(each**2))) for each in misfits)], ratios


def run(record: Record) -> None:
    steps, seeds, length = (150, 1, 8) if record.quick else (4000, 3, 200)
    found: dict[str, list[Any]] = {"CRPS": [], "CRPS + spectral": []}
    with jax.enable_x64(False):
        train, test = (_simulate(jax.random.key(seed), length) for seed in (0, 1))
        for seed in range(seeds):
            for weight, runs in enumerate(found.values()):
                start = _start(np.random.default_rng(seed))
                layers = _train(start, train, jax.random.key(seed), float(weight), steps)
                runs.append(_judge(layers, *(each[:2048] for each in test)))
    plain, spectral = (np.array([scores for scores, _ in runs]) for runs in found.values())
    names = [
        "CRPS at each point",
        "CRPS of the Fourier coefficients",
        "energy score",
        "spread over error",
    ]
    names += [f"misfit of {what} over wavenumbers" for what in ("spread to error", "power")]
    rows = [
        [name, a.mean(), np.ptp(a), b.mean(), np.ptp(b)]
        for name, a, b in zip(names, plain.T, spectral.T, strict=True)
    ]
    record.table(
        ["on new runs", "trained by CRPS", "range", "with the spectral term", "range"], rows, ".4f"
    )
    ax = record.figure("Spread over error at each wavenumber, for each seed")
    for (name, runs), colour in zip(found.items(), ("#D55E00", "#0072B2"), strict=True):
        for seed, (_, ratios) in enumerate(runs):
            ax.plot(
                np.arange(1, len(ratios) + 1), ratios, color=colour, label=None if seed else name
            )
    ax.axhline(1, color="grey", lw=1)
    ax.set(xlabel="Wavenumber", ylabel="Spread over error", xticks=range(0, 19, 3))
    ax.legend(frameon=False)
    climate = float(sf.crps(sf.Normal(test[1].mean(), test[1].std()), test[1]).mean())
    record.claim(
        f"Both beat the CRPS of climatology, {climate:.3f}",
        max(plain[:, 0].max(), spectral[:, 0].max()) < climate,
    )
    if not record.quick:
        record.claim(
            "With the spectral term, spread matches error better across scales, for every seed",
            spectral[:, 4].max() < plain[:, 4].min(),
        )
    record.note("""A misfit is the root mean square, over wavenumbers, of the logarithm of a ratio
        that should be 1. The CRPS at each point cannot see how the members vary from point to
        point. The spectral term can, and shares the spread out better among the scales. The scores
        themselves change by about as much as they do from seed to seed.""")
