"""The table with a row for each basin, and its match with the daily rows."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import pandas as pd

from scorefit.io.hydrology.camels import camels_attribute_files
from scorefit.io.hydrology.caravan import caravan_attribute_files
from scorefit.io.hydrology.many.names import basin_ids, lacking, matched, usual
from scorefit.io.hydrology.source import Source
from scorefit.io.tables.cells import reject
from scorefit.io.tables.names import namesakes
from scorefit.io.tables.table import Table
from scorefit.runtime.messages import listed, warn


@dataclasses.dataclass(frozen=True)
class AttributeReader:
    """Reads tables of attributes, and indexes them by id.

    Attributes:
        read: From a path to a table.
        id_column: The column of ids, if a table has it; or else one of the usual names.
        text: Columns that are categories, whatever they look like.
    """

    read: Callable[[Path], Table]
    id_column: str | None = None
    text: Collection[str] = ()

    def file(self, path: Path) -> pd.DataFrame:
        """One table."""
        table = self.read(path)
        told = namesakes(self.id_column, table.columns) if self.id_column else []
        if (name := told[0] if told else usual("basin", table.columns)) is None:
            raise lacking("basin", table)
        ids = pd.Index(basin_ids(table, name))
        reject(table, name, ids.duplicated(), "is there twice; give one row a basin")
        frame = table.to_frame(text=[name, *(n for n in self.text if n in table.columns)])
        return frame.drop(columns=[name, "basin"], errors="ignore").set_axis(ids)

    def folder(self, source: Source, ids: Sequence[str]) -> pd.DataFrame | None:
        """Those that come with these basins of a data set, or None if there are none."""
        if source.root:
            groups = [camels_attribute_files(source.root, source.path)]
        else:
            one_of_each = {source.files[name].parent: source.files[name] for name in ids}
            groups = [caravan_attribute_files(file) for file in one_of_each.values()]
        parts = [self._side_by_side(files) for files in dict.fromkeys(map(tuple, groups)) if files]
        return pd.concat(parts) if parts else None

    def _side_by_side(self, files: Sequence[Path]) -> pd.DataFrame:
        whole, *others = map(self.file, files)
        for file, part in zip(files[1:], others, strict=True):
            part = part.rename(index=matched(part.index, whole.index, str(files[0])))
            if part.index.has_duplicates:
                raise ValueError(f"{file} has basin {part.index[part.index.duplicated()][0]} twice")
            whole = whole.join(part.drop(columns=whole.columns, errors="ignore"), how="outer")
        return whole


def with_attributes(
    rows: pd.DataFrame, table: pd.DataFrame, source: str, where: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows, and the attributes of their basins in order, with each id spelt one way."""
    ids = list(rows["basin"].cat.categories)
    found = matched(ids, table.index, where)
    if absent := [name for name in ids if name not in found]:
        raise ValueError(
            f"{where} has no attributes for {listed(absent)} of {source}; its basins are "
            f"{listed(table.index)}. Add them, or choose others with --basin (basins= in Python)"
        )
    if (places := pd.Index(found.values())).has_duplicates:
        twins = [name for name in ids if found[name] == places[places.duplicated()][0]]
        raise ValueError(f"{source} spells one basin as {listed(twins)}; write its id one way")
    # Of two spellings, the one that has kept its zeros and gained no decimals.
    spelling = {
        name: max(name, other, key=lambda each: (each.isdigit(), len(each)))
        for name, other in found.items()
    }
    if differing := [name for name in ids if found[name] != name]:
        warn(
            f"{len(differing)} of the ids in {source} match those in {where} only as numbers, such "
            f"as {differing[0]!r} and {found[differing[0]]!r}; they are taken as the same basins"
        )
        # Training draws basins by position, so their order must not depend on the spelling.
        basin = rows["basin"].cat.rename_categories(spelling)
        rows = rows.assign(basin=basin.cat.reorder_categories(sorted(spelling.values())))
        rows = rows.sort_values("basin", kind="stable", ignore_index=True)
        ids.sort(key=spelling.__getitem__)
    attributes = table.loc[[found[name] for name in ids]].reset_index(drop=True)
    names = pd.DataFrame({"basin": [spelling[name] for name in ids]})
    return rows, pd.concat([names, attributes], axis=1)
