"""The figures of labelled forecasts of one variable, by region, level and lead."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np

from scorefit.verification.comparison.baseline import REFERENCES
from scorefit.verification.comparison.ranking import Ranking, ranking_of
from scorefit.verification.fields.layout import Layout
from scorefit.verification.inputs.cases import NoCases
from scorefit.verification.reduction.ledger import CASES, WEIGHT, Ledger, Totals, regrouped

PIT_BINS = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    """The summed scores of forecasts of one variable, read in one region and at one level or all.

    Attributes:
        variable: Its name.
        names: Those of the forecasts.
        ledgers: The sums, under the keys that `counting._count_block` gives them.
        sizes: The number of cases in each region, scored or not.
        region: By default the first.
        layer: The number of a level; by default they are pooled.
    """

    variable: str
    unit: str | None
    names: list[str]
    layout: Layout
    ledgers: dict[Hashable, Ledger]
    sizes: dict[str, int]
    weighted: bool
    seed: int
    region: str | None = None
    layer: int | None = None
    _rankings: dict[Any, Ranking] = dataclasses.field(default_factory=dict)

    def within(self, region: str) -> "Survey":
        """This survey in another region."""
        return dataclasses.replace(self, region=region)

    def layers(self) -> list["Survey"]:
        """This survey at each level that has a case."""
        parts = [dataclasses.replace(self, layer=n) for n in range(len(self.layout.layers))]
        return [part for part in parts if part.cases]

    @property
    def title(self) -> str:
        """The variable and its level."""
        level = "" if self.layer is None else self.layout.layers[self.layer]
        return f"{self.variable} {level}".strip()

    @property
    def place(self) -> str:
        """The name of the region."""
        return self.region or next(iter(self.sizes))

    @property
    def cases(self) -> int:
        """How many cases were scored."""
        return self._cases_with(None)

    def _cases_with(self, reference: str | None) -> int:
        return int(np.sum(self.rows((self.place, reference)).sums.get(CASES, 0)))

    @property
    def size(self) -> int:
        """How many cases there are, scored or not."""
        return self.sizes[self.place] // (1 if self.layer is None else len(self.layout.layers))

    @property
    def references(self) -> list[str]:
        """Which of climatology and persistence have a scored case."""
        return [name for name in REFERENCES if self._cases_with(name)]

    def rows(self, name: Hashable, lead: int | None = None) -> Ledger:
        """The part of a ledger that is at this level, and at one lead or all."""
        ledger = self.ledgers.get(name, Ledger({}, {}, []))
        if not ledger.sums:
            return ledger
        wanted = {"layer": self.layer, "lead": lead}
        tests = [ledger.keys[key] == code for key, code in wanted.items() if code is not None]
        return ledger.rows(np.all(tests, 0)) if tests else ledger

    def totals(self, name: Hashable, lead: int | None = None, *keys: str) -> Totals | None:
        """Those `rows`, summed over all but some keys; None if there is no case."""
        part = self.rows(name, lead)
        if not len(part.sums.get(CASES, ())):
            return None
        part = regrouped(part, *keys)
        return Totals("verify", part.keys, part.sums, {}, self.size, self.weighted)

    def means(self, name: str, lead: int | None = None) -> dict[str, Any]:
        """A forecast's mean scores."""
        if (totals := self.totals((self.place, None), lead)) is None:
            raise NoCases("verify")
        found = totals.counts if lead is None else {"cases": totals.counts["cases"]}
        found["crps"] = totals.mean(name)
        for term in ("log_score", "score"):
            found |= {term: totals.mean((name, term))} if (name, term) in totals.sums else {}
        found |= {
            "rmse": totals.mean((name, "squares")) ** 0.5,
            "bias": totals.mean((name, "bias")),
        }
        if (spread := self.totals((self.place, "spread", name), lead)) is not None:
            variance, squares = spread.mean("variance"), spread.mean("squares")
            found |= {
                "spread": variance**0.5,
                "spread_ratio": (variance / (squares or np.nan)) ** 0.5,
            }
        return found

    def leads(self) -> dict[int, Any]:
        """The number and the value of each lead time that has a case."""
        present = self.rows((self.place, None)).keys.get("lead", ())
        values = [] if self.layout.leads is None else self.layout.leads.values
        return {code: value for code, value in enumerate(values) if code in present}

    def ranking(self, reference: str | None) -> Ranking:
        """Against a forecast or a reference, on its cases, with a group for each lead."""
        if (key := (self.place, self.layer, reference)) in self._rankings:
            return self._rankings[key]
        added = reference if reference in REFERENCES else None
        names, steps = [*self.names, *filter(None, [added])], self.layout.steps

        def of(lead: int | None) -> Ranking:
            part = self.rows((self.place, added), lead)
            sums = np.array([part.sums[each] for each in (*names, WEIGHT, CASES)])
            ahead, size = (
                (max(steps), self.size) if lead is None else (steps[lead], self.size // len(steps))
            )
            return ranking_of(
                names, sums, part.keys["time"], size, ahead, reference, seed=self.seed
            )

        groups = {value: of(code) for code, value in self.leads().items()}
        self._rankings[key] = dataclasses.replace(of(None), groups=groups)
        return self._rankings[key]

    def on_map(self, lead: int, reference: str | None) -> dict[str, np.ndarray]:
        """The mean score in each cell of each forecast and any reference, on the cases of all."""
        added, cells = reference if reference in REFERENCES else None, self.layout.cells
        if cells is None or (totals := self.totals(("map", None, added), lead, "cell")) is None:
            return {}
        names = [*self.names, *filter(None, [added])]
        maps = np.full((len(names), int(np.prod(cells.shape))), np.nan)
        maps[:, totals.keys["cell"]] = [totals.sums[name] / totals.sums[WEIGHT] for name in names]
        return dict(zip(names, maps.reshape(-1, *cells.shape), strict=True))
