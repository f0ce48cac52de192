"""Calibrate many basins in one command."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from scorefit.cli.basin_options import BasinOptions
from scorefit.cli.console import print_json, say
from scorefit.io.hydrology.source import Source

SOME_FAILED = 1


def chosen_basins(source: Source, chosen: BasinOptions) -> list[str] | None:
    """The ids that the options ask for, or None if they ask for a single fit."""
    every = chosen.basin in (None, "all")
    if not source.path.is_dir() or not (every or "," in (chosen.basin or "")):
        return None
    if chosen.flow or chosen.flow_unit or chosen.area is not None:
        raise ValueError("--flow, --flow-unit and --area are for one basin; choose it with --basin")
    names = source.files if every else filter(None, map(str.strip, str(chosen.basin).split(",")))
    files = {source.file(name) for name in names}
    if not (files or every):
        raise ValueError(f"--basin {chosen.basin} names no basin")
    return sorted(name for name, file in source.files.items() if file in files)


def fit_each(
    ids: list[str],
    calibrate: Callable[[str], tuple[Any, dict[str, Any]]],
    out: Path | None,
    as_json: bool,
) -> None:
    """Fit and save one basin at a time, so that an interrupted run keeps what it has done.

    Records of about one length share a compilation, and memory does not grow with their number.
    """
    if out is not None:
        if out.is_file() or out.suffix == ".json":
            raise ValueError(f"--out {out}: each basin has its own model file, so give a folder")
        if not out.parent.is_dir():
            raise ValueError(f"cannot write {out}: there is no folder {out.parent}")
    reports: dict[str, dict[str, Any]] = {}
    for index, basin in enumerate(ids, 1):
        say(f"Basin {basin} ({index} of {len(ids)})")
        try:
            # Entering resets the record of warnings shown, so each basin gets its own.
            with warnings.catch_warnings():
                result, reports[basin] = calibrate(basin)
        except (OSError, ValueError) as error:
            say(f"Warning: basin {basin} failed: {error}")
            reports[basin] = {"converged": False, "status": "failed", "error": str(error)}
            continue
        if out is not None:
            out.mkdir(exist_ok=True)
            result.save(file := out / f"{basin}.json")
            reports[basin]["model"] = str(file)
    failed = [basin for basin, report in reports.items() if "error" in report]
    if len(failed) == len(ids):
        raise ValueError(f"no basin could be fitted; for {ids[0]}: {reports[ids[0]]['error']}")
    if as_json:
        print_json({"basins": reports, "failed": failed})
    else:
        print(_format(reports))
    if out is not None:
        say(f"Saved {len(ids) - len(failed)} of {len(ids)} models to {out}")
    if failed:
        raise typer.Exit(SOME_FAILED)


def _format(reports: dict[str, dict[str, Any]]) -> str:
    periods = [p for p in ("train", "test") if any(p in report for report in reports.values())]
    columns = [(period, name) for period in periods for name in ("nse", "kge", "crps")]
    width = max(len("basin"), *map(len, reports))
    heads = "".join(f"{f'{period} {name.upper()}':>12}" for period, name in columns)
    lines = [f"{'basin':<{width}}{heads}  status"]
    for basin, report in reports.items():
        cells = (f"{report[p][name]:.4f}" if p in report else "-" for p, name in columns)
        status = report["status"] + (f": {report['error']}" if "error" in report else "")
        lines.append(f"{basin:<{width}}{''.join(f'{cell:>12}' for cell in cells)}  {status}")
    return "\n".join(lines)
