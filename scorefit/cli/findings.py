"""What `verify` has found, as text and as JSON."""

import dataclasses
from typing import Any

from scorefit.cli.console import aligned
from scorefit.cli.lead_skill import format_leads
from scorefit.verification.comparison.ranking import Ranking

_LABELS = {
    "cases": "cases scored",
    "skipped": "rows skipped",
    "crps": "CRPS",
    "wis": "WIS",
    "dispersion": "  from dispersion",
    "overprediction": "  from overprediction",
    "underprediction": "  from underprediction",
    "relative_wis": "relative WIS",
    "coverage_50": "share in 50% interval",
    "coverage_90": "share in 90% interval",
    "coverage_95": "share in 95% interval",
    "raw_crps": "CRPS of the raw ensemble",
    "log_score": "log score",
    "score": "chosen score",
    "rmse": "RMSE of the mean",
    "bias": "bias of the mean",
    "spread_ratio": "spread over error",
    "climatology_skill": "skill over climatology",
    "persistence_skill": "skill over persistence",
    "nse": "NSE of the mean",
    "kge": "KGE of the mean",
    "basins": "basins scored",
    "median_nse": "median NSE",
    "median_kge": "median KGE",
    "median_crps_skill": "median CRPS skill",
    "median_coverage": "median share in 90% interval",
}


@dataclasses.dataclass(frozen=True)
class Findings:
    """The figures of some forecasts.

    Attributes:
        means: The mean scores of each forecast, by its name.
        rankings: One for each column of `--group-by`; without any, one under the key None.
        score: The key of the score that ranks them.
        parts: Under `"variables"` or `"regions"`, the findings for each of those.
    """

    means: dict[str, dict[str, Any]]
    rankings: dict[str | None, Ranking]
    score: str = "crps"
    parts: dict[str, dict[str, "Findings"]] = dataclasses.field(default_factory=dict)

    def items(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        found = next(iter(self.means.values())) | (
            {"models": self.means} if len(self.means) > 1 else {}
        )
        if self.rankings:
            overall = next(iter(self.rankings.values()))
            found |= {"reference": overall.reference, "ranking": self._rows(overall)}
            found["groups"] = {
                name: {str(label): self._rows(part) for label, part in ranking.groups.items()}
                for name, ranking in self.rankings.items()
                if name is not None
            }
        return found | {
            k: {n: part.items() for n, part in v.items()} for k, v in self.parts.items()
        }

    def _rows(self, ranking: Ranking) -> list[dict[str, Any]]:
        fields = ("lower", "upper", "skill", "skill_lower", "skill_upper", "p_value")
        return [
            {"name": name, "cases": ranking.cases, self.score: ranking.mean[i]}
            | {field: getattr(ranking, field)[i] for field in fields}
            for i, name in enumerate(ranking.names)
        ]

    def text(self, title: str = "") -> str:
        """The tables that are printed without `--json`."""
        if self.parts:
            named = next(iter(self.parts.values())).items()
            return "\n\n".join(
                part.text(f"{title}, {name}" if title else name) for name, part in named
            )
        blocks = [f"{title}:\n{self._table()}" if title else self._table()]
        for name, figures in self.means.items():
            if figures.get("leads"):
                heading = f"By lead, of {name}" if len(self.means) > 1 else "By lead"
                blocks.append(f"{heading}:\n{format_leads(figures['leads'])}")
        for by, ranking in self.rankings.items():
            heading = f"Ranked by {self.score.upper()}{f', and by {by}' if by else ''}"
            blocks.append(f"{heading}: {ranking.summary()}")
        return "\n\n".join(blocks)

    def _table(self) -> str:
        """A row for each figure, and a column for each forecast."""

        def cell(value: Any) -> str:
            value = len(value) if isinstance(value, dict) else value
            return "" if value is None else f"{value:{'d' if isinstance(value, int) else '.6g'}}"

        found = self.means.values()
        keys = [key for key in _LABELS if any(key in scores for scores in found)]
        rows = [[_LABELS[key], *(cell(scores.get(key)) for scores in found)] for key in keys]
        return aligned([["", *self.means], *rows] if len(found) > 1 else rows)
