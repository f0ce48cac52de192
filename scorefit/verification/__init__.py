"""Verification."""

from scorefit.verification.baseline import climatology
from scorefit.verification.ranking import rank_forecasts
from scorefit.verification.report import write_report
from scorefit.verification.fan import fan
