import scorefit as sf
from scorefit.models.watershed import Fluxes, Pace, WatershedModel


class Tank(WatershedModel):
    """The quickest model to compile."""

    share: float = sf.parameter(sf.domains.interval(0, 1), default=0.8)
    rate: float = sf.parameter(sf.domains.interval(0.01, 2, log=True), default=0.1)
    stores = ("river",)
    pace = Pace(1, 0, 1)

    def fluxes(self, step, weather):
        runoff = self.share * weather["precip"]
        return Fluxes(step.linear("river", runoff, self.rate), weather["precip"] - runoff)
