"""The default regional model in plain PyTorch, as such models are commonly written.

Basins and components run side by side in one Python loop over the days. All that does not depend
on a store's own past is computed before or after the loop.
"""

import math
from typing import Any

import torch
from torch import Tensor

# By name: the bounds, whether the scale between them is logarithmic, the start, and the values.
Table = dict[str, tuple[float, float, bool, float, int]]


def _bounded(raw: Tensor, lower: float, upper: float, log: bool, start: float) -> Tensor:
    if log:
        return _bounded(raw, math.log(lower), math.log(upper), False, math.log(start)).exp()
    share = min(max((start - lower) / (upper - lower), 0.05), 0.95)
    return lower + (upper - lower) * torch.sigmoid(raw + math.log(share / (1 - share)))


def _parameters(w: dict[str, Tensor], form: Any, batch: dict[str, Tensor]) -> dict[str, Tensor]:
    """By day, component and basin; or without the days."""
    hidden, gauged = batch["inputs"], ~batch["hidden"]
    for layer, name in enumerate(("first", "second")):
        hidden = torch.relu(hidden @ w[name] + w["hidden_bias"][layer]) * batch["kept"][:, layer]
    code = hidden @ w["last"] * 0.3 + w["last_bias"]
    code = code + gauged[:, None] * (w["gauged_bias"] + w["offsets"][batch["basin"]])
    sizes = [entry[-1] for entry in form["table"].values()]
    *parts, context = code.split([*sizes, code.shape[1] - sum(sizes)], 1)
    raw = {name: part.T for name, part in zip(form["table"], parts, strict=True)}

    rates, values, present = (batch["weather"] @ w["memory"] + context).chunk(3, -1)
    memory = [torch.zeros_like(values[0])]
    for rate, value in zip(rates.sigmoid().unbind(), values.unbind(), strict=True):
        memory.append(torch.lerp(memory[-1], value, rate))
    changes = torch.relu(torch.stack(memory[1:]) @ w["recall"] + present) @ w["changes"]
    raw |= {name: raw[name] + changes[:, None, :, i] for i, name in enumerate(form["varying"])}

    found = {"area_share": raw.pop("area_share").softmax(0)}
    found |= {name: _bounded(each, *form["table"][name][:4]) for name, each in raw.items()}
    spread = w["spread_bias"][gauged.long()].exp()
    return found | {name: found[name] * spread for name in ("scale_floor", "scale_slope")}


def _runoff(p: dict[str, Tensor], batch: dict[str, Tensor]) -> Tensor:
    """CemaNeige with a gradual onset of melt, and HBV."""
    precip = batch["precip"][:, None] * p["rain_multiplier"]
    air = batch["temperature"][:, None] + p["temperature_offset"]
    frozen, full = ((3 - air) / 4).clamp(0, 1), 0.9 * batch["snowfall"] * p["snowfall_multiplier"]
    series = [precip * frozen, precip * (1 - frozen), (1 - p["inertia"]) * air]
    series += [p["melt_rate"] * air.relu(), batch["pet"][:, None] * p["pet_multiplier"]]
    series += [p["beta"], p["k0"], p["k1"]]
    fc, wilting, flows = p["fc"], p["lp"] * p["fc"], []
    snow = cold = upper = lower = torch.zeros_like(fc)
    soil = fc / 2
    days = zip(*(each.unbind() for each in series), strict=True)
    for fallen, rain, heat, potential, demand, beta, k0, k1 in days:
        snow, chill = snow + fallen, p["inertia"] * cold
        thawing = heat > 1e-6 * chill
        ripe = thawing / (1 + (chill / torch.where(thawing, heat, 1)) ** 2)
        melt = (0.1 + 0.9 * (snow / full).clamp(max=1)) * torch.minimum(ripe * potential, snow)
        snow, cold, water = snow - melt, (chill - heat).relu(), rain + melt
        wetted = torch.minimum(soil + water * (1 - (soil / fc) ** beta), fc)
        upper = upper + water - (wetted - soil)
        soil = wetted - torch.minimum(demand * (wetted / wilting).clamp(max=1), wetted)
        percolated = torch.minimum(upper, p["perc"])
        upper, lower = upper - percolated, lower + percolated
        quick, slow = k0 * (upper - p["uzl"]).relu() + k1 * upper, p["k2"] * lower
        upper, lower = upper - quick, lower - slow
        flows.append(quick + slow)
    return torch.stack(flows)


def _delayed(inflow: Tensor, ordinates: Tensor) -> Any:
    padded = torch.cat([torch.zeros_like(inflow[: len(ordinates) - 1]), inflow])
    return sum(share * padded[i : i + len(inflow)] for i, share in enumerate(ordinates.flip(0)))


def loss(w: dict[str, Tensor], form: Any, batch: dict[str, Tensor]) -> Tensor:
    """The weighted mean CRPS of a minibatch."""
    p = _parameters(w, form, batch)
    u = (torch.arange(11.0)[:, None, None] / p["maxbas"]).clamp(max=1)
    triangle = torch.where(u < 0.5, 2 * u**2, 1 - 2 * (1 - u) ** 2).diff(dim=0)
    runoff = (_delayed(_runoff(p, batch), triangle) * p["area_share"]).sum(1)
    days = torch.arange(10.0)[:, None] + 0.5
    gamma = ((p["routing_shape"] - 1) * days.log() - days / p["routing_days"]).softmax(0)
    flow = _delayed(runoff, gamma)

    mean, sd = flow + p["offset"], p["scale_floor"][:, 0] + p["scale_slope"][:, 0] * flow
    scale, y, cdf = (sd / mean).square().log1p().sqrt(), batch["y"], torch.special.ndtr
    z = (y / mean).log() / scale + scale / 2
    crps = y * (2 * cdf(z) - 1) - 2 * mean * (cdf(z - scale) - cdf(-scale / 2**0.5))
    return (crps * batch["weights"]).mean()


def train(weights: dict[str, Any], form: Any, batches: list[dict[str, Any]]) -> float:
    """Take a step on each minibatch but the last, and return the loss of that one."""
    w = {name: torch.tensor(value, requires_grad=True) for name, value in weights.items()}
    groups = [{"params": [v], "weight_decay": 0.05 * ("bias" not in k)} for k, v in w.items()]
    optimizer = torch.optim.AdamW(groups, lr=form["rate"], betas=(0.9, 0.99))
    *training, last = ({k: torch.tensor(v) for k, v in batch.items()} for batch in batches)
    for batch in training:
        optimizer.zero_grad()
        loss(w, form, batch).backward()
        torch.nn.utils.clip_grad_norm_(w.values(), 1.0)
        optimizer.step()
    with torch.no_grad():
        return float(loss(w, form, last))
