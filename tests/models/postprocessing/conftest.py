import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def innsbruck_rain(data_dir):
    """Training and test members and rain, as square roots, without ensembles of no spread."""
    table = pd.read_csv(data_dir / "innsbruck_rain.csv")
    x, y = np.sqrt(table.filter(like="rainfc").to_numpy()), np.sqrt(table.rain.to_numpy())
    periods = table.date <= "2004-11-30", table.date >= "2005-01-01"
    return [(x[rows], y[rows]) for rows in (period & (x.std(1) > 0) for period in periods)]


@pytest.fixture(scope="session")
def leaf_river(data_dir):
    table = pd.read_csv(data_dir / "leaf_river_ensemble.csv", nrows=3000)
    return table.iloc[:, 1:9].to_numpy(), table.observed.to_numpy()
