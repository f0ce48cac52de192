"""What `--help` prints below the options. The manual's reference is made from it too.

A paragraph that begins with a backspace is not rewrapped, so its lines must fit a terminal.
"""

FIT = """
A fit is the one that scorefit.fit gives on the same numbers. One that has not converged is still
printed and saved, with a warning and exit status 0, so scripts should read converged.

\b
Keys of --json:
  score, loss        the score's name, and its mean over the cases
  params             the fitted parameters, by name
  converged, status  whether the fit converged, and how it ended
  cases, skipped     how many cases were scored, and how many were not

With --by or --window, loss and cases cover all rows with a forecast (out of sample, with
--window), and converged says whether every fit in use did. params, status and fallback have a
value for each of stations (and leads) or, with --window, for each row.

\b
Options of the scores, for --score-option; other scores have none:
  power, pseudospherical   power
  energy                   exponent
  gaussian-kernel          bandwidth
  kge                      version
  huber                    delta (required), level
  quantile, expectile      level (required)
  interval                 alpha (required)
  weighted-interval        alphas, such as 0.1,0.5
  brier                    threshold (required)
  ranked-probability       thresholds (required), such as 1,5,10
  threshold-weighted-crps  lower, upper
  quantile-weighted-crps   lower, upper
  outcome-weighted-crps    lower, upper
  censored-likelihood      lower, upper
  conditional-likelihood   lower, upper

Lead times. Each value of a --lead column gets fits of its own, except in auto, boosting and neural
without --window, which read it as an input. It holds text such as 36h or 2d, or numbers. Those are
in the unit that its name gives, as in lead_hours, or in that of times which are numbers. Otherwise
they are days; but hours, with a warning, if they are multiples of 3 with a multiple of 12 among
them, and not all multiples of 30. If the table has no valid times, a column such as issued or
init_time is taken as --issued. The valid times are then written as date, or as valid_time if that
name is taken.

Observations in another table. The place is the columns of --by or --station, or a column with a
name like station or site_id, or else latitude and longitude to four decimals. Times must be equal,
in UTC. Two different observations of one time and place are refused. A line on standard error
counts the rows that have no partner.

Grids. emos, bma, regression, member-by-member and model also take netCDF, Zarr or GRIB, and make a
fit at each point. --obs, --weights, --predictors and a formula then name variables. --members
names one with a dimension of members, or several with commas between them. --issued names a
coordinate; the valid time is that plus --lead, or plus the coordinate of lead times. A point falls
back on a pooled fit only with --min-cases. --by, --time, --adaptive and --factors are refused, and
so are the options for reading tables, but for --missing and --keep-codes.

For a grid, --observations is another grid or, for stations, a table with a row for each station
and time. The points and times that both have are used, and the members are converted to the unit
of the observations, with a warning. Their variables may have the same name.

In --json for a grid, params holds nested lists in the order of dims, status counts the points, and
converged covers those that have cases. With --min-cases or --window there is also fallback; loss,
cases and skipped are then those of the forecasts, and converged covers the fits that points use as
their own.
"""

FIT_MODEL = """
For the keys of --json, the options of scores, lead times and grids, see scorefit fit --help.
"""

FIT_WATERSHED = """
It prints the NSE, KGE and RMSE of the forecast's mean, and the CRPS, for each period. Without an
error model, the CRPS is the mean absolute error. Forecasts and scores are in mm/day, also for
hourly rows. Flow that adds up to well over twice the precipitation is refused as being in another
unit, and flow under 2% of it gets a warning.

Of a folder, each basin is fitted on its own, unless --basin names some, with commas between them.
--out is then a folder, which gets ID.json for each. A basin that cannot be read or fitted has the
status failed, and the rest go on. The exit status is 1 if some failed, and 2 if all did.

\b
Keys of --json, besides those in scorefit fit --help:
  train, test            cases, nse, kge, rmse and crps of that period
  basin, area, latitude  as far as they are known
  timestep, unit         for rows shorter than a day: their length in days,
                         and mm/day

\b
For several basins, the keys are instead:
  basins  for each id, the keys of its fit and the path of its model, or
          else an error
  failed  the ids of those that failed
"""

FIT_REGIONAL = """
It prints the medians of the skill in each basin, for each period. predict and verify remember the
columns and the warm-up, but need --attributes, --basin, --forcing and --flow-unit again.

\b
Keys of --json, besides those in scorefit fit --help:
  train, test  basins, cases, median_nse, median_kge, median_crps,
               median_crps_skill and median_coverage (of the 90% interval)
               of that period
"""

FIT_FLOODS = """
\b
FILE may be:
  USGS peaks, as RDB   peak_va in ft³/s, by water year. A month or day of 00
                       is accepted; without a month, the year is taken as
                       written
  USGS Water Data CSV  value of parameter 00060, by water_year
  a table              with a column year, water_year or date, and one named
                       like peak or like a flow, or the only other one
  a daily record       any --flow file of fit watershed, or a basin of
                       CAMELS-US, Caravan or MOPEX. Each year that has 90%
                       of its days gives its greatest flow, which is less
                       than the peak within the day

Of the USGS's peaks, those that are historic (code 7), measured by chance (O) or from a dam's
failure (3) are left out. Bounds (4, 8), daily means (1), and peaks affected by regulation or land
use (5, 6, C) are taken as they are. A warning names the years of each kind. This is not the method
of Bulletin 17C, which also uses historic and censored peaks.

The fit that --out saves is for Python: scorefit.load(FILE).predict(years).

\b
Keys of --json, besides those in scorefit fit --help:
  return_levels     period, flow, lower and upper for each return period
  at                the year of those levels
  level, resamples  the intervals' confidence, and the number of refits
  years, peaks      the record that was fitted
  basin, unit       if the file gives them
"""

PREDICT = """
\b
--coupling writes members in the order of:
  ecc      the raw members, and as many
  schaake  --ensemble N random dates of --history. It couples the stations
           of each time
  own      the forecast's own members, if it is itself an ensemble

Rows that follow on from the fit or the last update go on from its state. For a watershed model,
begin any others with a warm-up period. It remembers its columns, and the area for a flow whose
header gives the unit; give --basin, --flow and --flow-unit again.

A model of many basins runs on any basins, from a long table or a CAMELS-US or Caravan folder. The
output has basin, date and any observed discharge in mm/day before the forecast, in order of basin
and date.

A grid needs --out, as netCDF or Zarr. That gets mean, sd and, as asked, quantiles, exceedance and
members. --coupling, --period, --by, --time and --lead are refused.
"""

UPDATE = """
\b
Keys of --json:
  latest   the time of the last row that the model has
  changed  whether NEW_ROWS held anything new
"""

HINDCAST = """
\b
A file for --weather has a row for each issue, lead and member:
  issued  the last day whose flow is known; or issue_date, init_time,
          reference_time
  lead    rows after the issue, from 1; or lead_time, step
  date    in place of lead, the valid date; or valid_time, time
  member  any label, if there are several; or number, realization
  precip  under any name of a basin's table, as are pet and temperature.
          They are in mm/day and °C, unless the heading has a unit, as in P
          [in]

Days without a forecast are not issued from, and an issue ends at its last lead without a gap. A
member with a gap that the others do not have is left out, with a warning. If pet or temperature is
absent, the mean of the same days in earlier years stands in, with a warning; that is a poor guide
to snowmelt. After a fit with --latitude, pet follows from the file's temperature. Of the options
for reading, only --dates and --missing apply to this file.
"""

VERIFY = """
\b
Keys of --json, of which those down to basins are the first model's:
  cases, skipped  rows scored, and rows left out for the warm-up, --period
                  or a missing value
  crps            the mean CRPS; of a point forecast, the mean absolute
                  error
  raw_crps        that of the members as they are, if the model has any
  log_score       the mean negative log-likelihood of a distribution; null
                  if it is infinite
  score           the mean of --score
  rmse, bias      of the forecast's mean minus the observation
  nse, kge        of the forecast's mean, for flows
  leads           for each lead time: cases, crps, any nse and kge,
                  persistence_crps, persistence_skill, and the same two for
                  climatology and any other reference. Each skill has a 95%
                  interval, such as persistence_skill_lower to
                  persistence_skill_upper
  basins          for each of many basins: days, nse, kge, crps, crps_skill
                  and coverage. median_nse, median_kge, median_crps_skill
                  and median_coverage sum them up
  models          with several models, all of the above for each, by file
                  name
  ranking         with several models, --group-by or --reference: the
                  forecasts from best to worst. Each has name, cases, crps
                  (95% interval lower to upper), skill (skill_lower to
                  skill_upper) and p_value
  reference       what skill and p_value are measured against
  groups          such a ranking for each value of each --group-by

Skill is the share of a reference's CRPS that a forecast saves. Persistence repeats the observation
at the time of issue, which is looked up among the table's own dates; issues without it are left
out of that comparison. Climatology is the table's own observations at the same time of year.

Grids. Give one or more files of forecasts as netCDF, Zarr or GRIB, after any saved models, which
read the last file. That file is the reference, unless --reference names another. For several
variables, write --members t2m,msl --obs t2m,msl; with --observations, --obs defaults to the names
in --members. A variable without members is a single run, whose CRPS is its absolute error. Each
level is judged on its own, and each reference on the cases that it has. Forecasts outside --period
are not read. --by, --time, --group-by and --warmup are refused.

\b
For a grid, the keys are those of the first forecast, variable and region,
with its levels pooled, and:
  spread, spread_ratio  the spread, and spread over error
  climatology_skill     and the other keys of references, as in leads
  leads                 keyed like 2d, or like 36h unless all are whole days
  variables, regions    if there are several, the same keys for each

Forecast hubs. Give files or folders of quantile forecasts in the hubverse format, and then the
target data. They are ranked by the weighted interval score (WIS). The reference is a model with
baseline in its name, unless --reference names another. Intervals resample whole rounds, and need
at least 8. --group-by takes a column of the tasks, such as horizon, and --period goes by
target_end_date. The observations are in oracle_value, observation or value, or in the column that
--obs names.

\b
For a hub, the keys are those of the best model:
  wis           the mean over the tasks that have an observation and a
                forecast of every model
  dispersion    with overprediction and underprediction, its three parts
  relative_wis  the geometric mean of a model's ratios to each model, on all
                the tasks that the pair shares, over that of the reference
                (Cramer et al. 2022)
  coverage_50   the share of observations in the 50% interval; also
                coverage_90 and coverage_95
  models        with ranking and groups, as for a table, with wis for crps
"""
