"""The choice of an LSTM as a member of a regional model."""

from typing import Any

import equinox as eqx

from scorefit.runtime.arrays import whole_number

from ..model import WatershedModel


class LSTM(eqx.Module):
    """A long short-term memory network for `Regional`, which learns flow from the forcing.

    `LSTM()` has no conceptual model, and `LSTM(GR4J())` corrects one. Neither conserves water.
    `Regional.simulate` reports what it adds as `correction`.

    Attributes:
        model: A watershed model that is trained with it, and whose flow it reads and corrects.
        hidden: How many cells it has.

    Example:
        >>> from scorefit.models import GR4J, Regional
        >>> alone, correcting = Regional(LSTM()), Regional(LSTM(GR4J()))
    """

    model: Any = None
    hidden: int = eqx.field(default=64, static=True, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("hidden", self.hidden, 1)
        if not isinstance(self.model, WatershedModel | None):
            raise TypeError(f"an LSTM corrects a model such as GR4J(), but got {self.model!r}")
