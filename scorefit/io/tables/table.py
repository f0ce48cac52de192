"""A table as `read_table` returns it."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

from scorefit.io.tables.cells import Cells, holds_numbers
from scorefit.io.tables.dates import holds_dates, read_times

if TYPE_CHECKING:
    import pandas as pd

_ID = re.compile(r"(station|site|gauge|basin)([ _.-]?(id|no|number|code))?|(.*[ _.-])?id", re.I)


class Table(Cells):
    """What `read_table` returns. `to_frame` gives it all in pandas, and `len` counts its rows.

    For a single column there are `numbers`, `labels` and `text`, which take its name in any case.
    """

    def to_frame(self, *, text: str | Collection[str] = ()) -> "pd.DataFrame":
        """The table in pandas: dates as datetime64, numbers as float64, the rest as text.

        Ids stay text: the columns in `text`, those with a name like `station` or `gauge_id`, and
        those with a value like 007. A column without a name is left out.
        """
        import pandas as pd

        text = [text] if isinstance(text, str) else text
        ids = {picked for name in text for picked in self.select(name)}

        def typed(name: str) -> object:
            if name not in ids and not _ID.fullmatch(name):
                if holds_dates(self, name):
                    return read_times(self, name)
                if holds_numbers(self, name):
                    return self.numbers(name)
            return self.labels(name)

        return pd.DataFrame({name: typed(name) for name in self.columns if name})
