"""Hymod, Hmodel and SacSma in numba, for a search without gradients to drive.

They take the same sub-steps as scorefit, so that both sides have the same accuracy. An adaptive
Runge-Kutta solver would be slower on these stiff equations, and flatter us.
"""

from math import ceil, exp, expm1, log, log1p, sqrt
from typing import Any

import numpy as np
from numba import njit

_fast = njit(fastmath=True, error_model="numpy")


@_fast
def _one_linear(level: float, inflow: float, rate: float, span: float) -> Any:
    after = level + (inflow / rate - level) * -expm1(-rate * span)
    return after, inflow + (level - after) / span


@_fast
def _three_linear(a: float, b: float, c: float, inflow: float, rate: float, span: float) -> Any:
    steady, moves, kept = inflow / rate, rate * span, exp(-rate * span)
    x, y, z = a - steady, b - steady, c - steady
    a1, b1 = steady + kept * x, steady + kept * (y + moves * x)
    c1 = steady + kept * (z + moves * (y + moves * x / 2))
    return a1, b1, c1, inflow + (a + b + c - a1 - b1 - c1) / span


def _store(outflows: Any) -> Any:
    """The geometric-mean step of a store, given its three outflows and the slope of their sum."""
    outflows = _fast(outflows)

    @_fast
    def move(level: float, inflow: float, span: float, p: Any) -> Any:
        a, b, c, slope = outflows(level, p)
        euler = span * (inflow - a - b - c)
        if abs(euler) < 1e-9:
            return level, a, b, c
        low, high = 0.0, -level / euler if level + 2 * euler < 0 else 2.0
        u, last = min(2 / (slope * span + sqrt((slope * span) ** 2 + 4)), high), 2 * high
        for _ in range(60):
            d, e, f, slope = outflows(level + euler * u, p)
            value = u * u - 1 + (d + e + f - a - b - c) * span / euler
            low, high = (u, high) if value < 0 else (low, u)
            new = u - value / (2 * u + slope * span)
            if abs(new - u) < 1e-4 * u:
                break
            if not (low <= new <= high and abs(new - u) < 0.7 * last):
                new = (low + high) / 2
            u, last = new, abs(new - u)
        weight = 1 / (1 + u)
        a, b, c = a + (d - a) * weight, b + (e - b) * weight, c + (f - c) * weight
        return max(level + span * (inflow - a - b - c), 0.0), a, b, c

    return move


@_fast
def _tapered(index: int, count: int) -> float:
    return (1 + 0.7 * ((2 * index + 1) / count - 1)) / count


@_fast
def _wet(x: float, dose: float, b: float) -> float:
    if dose == 0 or x >= 1:
        return x
    dose *= (1 - x) ** (b - 1)
    change = (b - 1) * dose
    if change <= -1:
        return 1.0
    return 1 - (1 - x) * exp(-dose * (log1p(change) / change if change else 1.0))


@_fast
def _dried(x: float, fall: float) -> float:
    middle = x + 0.01 - fall / 2
    log_ratio = -2 * fall / (middle + sqrt(middle**2 + 0.02 * fall))
    left = x * exp(log_ratio)
    return left * exp(-(left - x + 0.01 * log_ratio + fall) / (left + 0.01))


@_fast
def hymod(values: np.ndarray, precip: np.ndarray, pet: np.ndarray) -> np.ndarray:
    """Daily discharge from empty stores."""
    su_max, b, a, ks, kf = values
    discharge, x, slow, f1, f2, f3 = np.zeros(len(precip)), 0.0, 0.0, 0.0, 0.0, 0.0
    for day, rain in enumerate(precip):
        count = min(ceil(1 + 1.2 * sqrt(rain)), 24)
        span = 1 / count
        half, fall = rain * span / 2 / su_max, 1.01 * pet[day] * span / su_max
        for _ in range(count):
            wetted = _wet(x, half, b)
            dried = _dried(wetted, fall)
            before, x = x, _wet(dried, half, b)
            runoff = rain - (wetted - before + x - dried) * su_max / span
            slow, base = _one_linear(slow, (1 - a) * runoff, ks, span)
            f1, f2, f3, quick = _three_linear(f1, f2, f3, a * runoff, kf, span)
            discharge[day] += (base + quick) * span
    return discharge


@_store
def _canopy(level: float, p: Any) -> Any:
    capacity, rain, pet = p
    x = min(level / capacity, 1.0)
    unmet, drip = pet * exp(-50 * x), rain * exp(50 * (x - 1)) if rain else 0.0
    return pet - unmet, drip, 0.0, 50 * (unmet + drip) / capacity if x < 1 else 0.0


@_store
def _soil(level: float, p: Any) -> Any:
    capacity, q_max, alpha_e, alpha_f, demand, supply = p
    x = min(level / capacity, 1.0)
    e, f = expm1(-alpha_e * x), expm1(-alpha_f * x) if supply else 0.0
    slope = -alpha_e * demand * (1 + e) - alpha_f * supply * (1 + f) if x < 1 else 0.0
    return demand * e, supply * f, q_max * level / capacity, (slope + q_max) / capacity


@_fast
def hmodel(values: np.ndarray, precip: np.ndarray, pet: np.ndarray) -> np.ndarray:
    """Daily discharge from empty stores."""
    i_max, s_max, q_max, alpha_e, alpha_f, kf, ks = values
    alpha_e, alpha_f = alpha_e or 1e-9, alpha_f or 1e-9
    scale_e, scale_f = 1 / expm1(-alpha_e), 1 / expm1(-alpha_f)
    discharge, canopy, soil, fast, slow = np.zeros(len(precip)), 0.0, 0.0, 0.0, 0.0
    for day, rain in enumerate(precip):
        count = min(ceil(4 + 1.5 * sqrt(rain)), 48)
        for index in range(count):
            span = _tapered(index, count)
            canopy, lost, drip, _ = _canopy(canopy, rain, span, (i_max, rain, pet[day]))
            p = (s_max, q_max, alpha_e, alpha_f, (pet[day] - lost) * scale_e, drip * scale_f)
            soil, _, runoff, percolation = _soil(soil, drip, span, p)
            fast, quick = _one_linear(fast, runoff, 1 / kf, span)
            slow, base = _one_linear(slow, percolation, 1 / ks, span)
            discharge[day] += (quick + base) * span
    return discharge


@_store
def _zone(level: float, p: Any) -> Any:
    """An outflow that stops growing at `cap`, a linear one, and the overflow of what is left."""
    capacity, first, cap, second, inflow, diverted = p
    x = level / capacity
    spill = 1 / (1 + exp(95 - 100 * x)) if inflow and x > 0.75 else 0.0
    rest = inflow - diverted * x
    slope = first * (x < cap) + second + spill * (100 * rest * (1 - spill) - diverted)
    return first * min(x, cap), second * x, rest * spill, slope / capacity


@_fast
def sacsma(values: np.ndarray, precip: np.ndarray, pet: np.ndarray) -> np.ndarray:
    """Daily discharge from empty stores."""
    uztwm, uzfwm, lztwm, lzfpm, lzfsm, zperc, rexp, uzk, kappa, lzpk, lzsk, acm, kf = values
    discharge = np.zeros(len(precip))
    ut = uf = lt = lp = ls = f1 = f2 = f3 = 0.0
    for day, rain in enumerate(precip):
        count, trend = min(ceil(5 + sqrt(rain)), 48), 0.0
        for index in range(count):
            span, lower = _tapered(index, count), lt + lp + ls
            p = (uztwm, pet[day], 1.0, acm * rain, rain, acm * rain)
            ut, lost, surface, soaked = _zone(ut, rain, span, p)
            deficit = 1 - (lower + trend * span / 2) / (lztwm + lzfpm + lzfsm)
            thirst = exp(rexp * log(deficit)) if deficit > 0 else 0.0
            p = (uzfwm, (lzpk * lzfpm + lzsk * lzfsm) * (1 + zperc * thirst), 9.0, uzk, soaked, 0.0)
            uf, down, interflow, overflow = _zone(uf, soaked, span, p)
            held = kappa * down
            lt, _, _, freed = _zone(lt, held, span, (lztwm, pet[day] - lost, 1.0, 0.0, held, 0.0))
            fed = (down - held + freed) / 2
            lp, _, a, b = _zone(lp, fed, span, (lzfpm, 0.0, 1.0, lzpk * lzfpm, fed, 0.0))
            ls, _, c, d = _zone(ls, fed, span, (lzfsm, 0.0, 1.0, lzsk * lzfsm, fed, 0.0))
            trend, inflow = (lt + lp + ls - lower) / span, surface + interflow + overflow
            f1, f2, f3, outflow = _three_linear(f1, f2, f3, inflow + a + b + c + d, kf, span)
            discharge[day] += outflow * span
    return discharge
