"""`scorefit update`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from scorefit.cli import options
from scorefit.cli.console import print_json, say
from scorefit.cli.options import value


def run(
    model: options.ModelPath,
    table: Annotated[Path, typer.Argument(metavar="NEW_ROWS", help="A table of the new rows.")],
    obs: options.OtherObs = None,
    members: options.OtherMembers = None,
    by: options.OtherBy = None,
    time: options.OtherTime = None,
    lead: options.OtherLead = None,
    out: Annotated[
        Path | None, value("FILE", "Save the model here. By default, in place of MODEL.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Move an adaptive, rolling or watershed model on by new rows.

    predict then goes on from those. Rows that the model has seen change nothing, and recent ones
    may be corrected. A table with only times, stations and observations gives those to the rows
    that were waiting for them. The file is replaced only once all is done.
    """
    from scorefit.cli.inputs import input_files, is_labelled
    from scorefit.cli.new_rows import updated
    from scorefit.cli.saved_results import load_result

    if grid := next(filter(is_labelled, (model, table)), None):
        raise ValueError(f"{grid} is netCDF or Zarr, but update takes tables; fit a grid again")
    options.check_output(out := out or model, *input_files(table, out))
    before: Any = load_result(model)
    if getattr(before, "latest", None) is None:
        before.update(None)  # Says why it cannot move on.
    after = updated(before, table, lead, obs=obs, members=members, by=by, time=time)
    if after is not before or not (out.exists() and out.samefile(model)):
        after.save(out)
    news = "held nothing new" if after is before else "was taken in"
    say(f"{table} {news}; {out} has the rows up to {after.latest}")
    if as_json:
        print_json({"latest": str(after.latest), "changed": after is not before})
