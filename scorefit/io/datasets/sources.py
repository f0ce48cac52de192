"""Where each data set comes from, and whose it is."""

from typing import NamedTuple

from scorefit.io.datasets import mopex_digests

CAMELS = "camels_us"


class Source(NamedTuple):
    """A file or folder at one commit of a GitHub repository.

    `files` has the SHA-256 of each file, by its path from the parent of `path`. `further` has
    any sources in other repositories that the data set needs too.
    """

    title: str
    credit: str
    licence: str
    repository: str
    commit: str
    path: str
    files: dict[str, str]
    further: tuple["Source", ...] = ()


# The SHA-256 of each file of CAMELS-US, by the pattern of its path and what fills that in.
_CAMELS_DIGESTS = {
    "basin_mean_forcing/daymet/{}_lump_cida_forcing_leap.txt": {
        "01022500": "4cf26ec6c7f5405d7c31cfa2e7c01faad7802dae003768b86a520530740879e7",
        "01547700": "bedda0efa0fea1689c041a4e82bc09e7a0ad1371c49ec29e5c2faeaae8b4b9d7",
        "02064000": "3163c584c3f091dcd3d7c93292c5928918a315a15565501dd961cfba8ac0769c",
        "03015500": "defa0726e41493b7b4525e86159aee9ad85e10c9a3fc346d7e53bbf11669a83d",
    },
    "basin_mean_forcing/maurer/{}_lump_maurer_forcing_leap.txt": {
        "01022500": "71024106bbbb1238ae171a98eb8f80b16a85f97a84c8f97e20c155021802166b",
        "01547700": "d3ee90691f7373e780a61ca73c1e8e47be3ffffe2fee34312fdd40efc74ccf36",
        "02064000": "411a984cb85908ea22fcef480c3eca99768e73f807db21739f3074194aad2d2b",
        "03015500": "a96e48f7480f354285ea4bdfc090681a63c92f9cd2e3795af891c6fa5b1e000a",
    },
    "basin_mean_forcing/nldas/{}_lump_nldas_forcing_leap.txt": {
        "01022500": "b21d8fac6d985d7ce6981ba9633a3ae10a82d70756fe8c0603c5bb49515cb127",
        "01547700": "5a3092cfd9ccc1556145e1827d7b6586153a1238bc8a842710689c4580b6905e",
        "02064000": "9202bd2d9d7375cd04cfb25915148ac2f15607463d08e022c22a6f9154bde8fb",
        "03015500": "e72b6a2e7cae7396729b9aac4a0029f9f85487b0c6a51f6ad627f9478dcf5826",
    },
    "camels_attributes_v2.0/{}.txt": {
        "camels_clim": "6a3a80256afbaea13f59f279c174d3c010156b826ffb53a4cfb5508814404f5f",
        "camels_geol": "2ffe3871541b93bde02f72df6c34933cb91edb45af363fd7d50c3eaa7da0b5e6",
        "camels_hydro": "7dcae3ea8c28e6485fc9e39b3c5e8bb509d6354ebe9b0b98873ec47fa36e3c41",
        "camels_name": "f3a85272cd934c6e12386db5f21979675fc891844250a335135786ad9a2de445",
        "camels_soil": "2acabec448fda2d7d93c2182a8a148e0f6a2dfc40f6f0944ec09eda6eeea0a6d",
        "camels_topo": "b64ca9923bcaccf21dde33137903797919e8d6732edd7849f8534e0ddcbec8e8",
        "camels_vege": "ea97f5d91a2f5acccef21df08417729aade51afe9a2651ab30c2990e7ad63d74",
        "readme": "fcdd3169b6b7c026358d605aee7acff419c332038fe41969afb93e4edac7370f",
    },
    "usgs_streamflow/{}_streamflow_qc.txt": {
        "01022500": "b6d2a5397fbab6533555040ea916d9999dd2551594318fd19bbbb3f5d9f77d8d",
        "01547700": "1eb1c9788834c53b9e63dafae5d85a6875f205f3e8a994fc22c937c58ddeec86",
        "02064000": "c9045488f0232cb0c59abf5ff89181cbec4ce86e3357df07c2c2b0fcf3ac0836",
        "03015500": "3c85ccbb3632e8a28231de99226e5f82868f8b603efffcf1a2164d459a27ac2d",
    },
}

_MOPEX = (
    "NOAA's Model Parameter Estimation Experiment (MOPEX) and the USGS",
    "none recorded; made by agencies of the US government",
    "feng-ecohydro/MOPEX",
    "5f1fbb6a4fa7b120be36d366c1b1b7781f95d51e",
)

_FRANKFURT_DIGESTS = (
    "40134c4a64caead1e99cbf52bed8bea7d0ebb72d8d7e5e5ad68a2cdf933c2404",
    "cd4181e9a247627919ae3500501d53454e19cec3cf73d2a88aaa06fc6e6ceeb1",
    "5dab76b3747ef31fd2e00b6325e4c0152b5da0c0215595281b902fa509a4b02f",
    "97d73f413f2eb812e89f55f3c31b99df7d2c7b0d9162c683f2f826c8b5ce1e94",
    "eb357c786ef3a4e250d34df5e669c60ef6bff5ed9a7d4196389ddcc3b77b93ad",
)
_FRANKFURT_DATES = Source(
    "The first of those leads, with its dates",
    "Henzi, Ziegel and Gneiting, R package isodistrreg",
    "as for the other leads",
    "cran/isodistrreg",
    "17546ceb349ff3d868de0bedb9b36b6545fdd9b2",
    "data/rain.rda",
    {"rain.rda": "efff739b4c34528b6aa7cafef4643ba333d7d89156ff3c02fc4472353ac82558"},
)

SOURCES = {
    "innsbruck_rain": Source(
        "Three-day rain at Innsbruck in mm, and 11 GEFS reforecasts",
        "Messner, Mayr and Zeileis, R package crch; GEFS reforecasts",
        "GPL",
        "cran/crch",
        "1ba8ead68490369e6516010d6842ec464a47e6da",
        "data/RainIbk.rda",
        {"RainIbk.rda": "aa2db747b4d41d605cc533d6e92a8123611466e3326259dd81497a7a5f5e0374"},
    ),
    "innsbruck_temperature": Source(
        "Temperature at Innsbruck in °C, and 11 forecasts",
        "Messner, R package ensemblepp",
        "GPL",
        "cran/ensemblepp",
        "e265d94a793af331711d6fbedb9a587ebde9d419",
        "data/temp.rda",
        {"temp.rda": "b530813345b5dbddf07cbdabe6754a70fe9a338daea24b72a86f19a12695ed92"},
    ),
    "northwest_temperature": Source(
        "Temperature in kelvin at 969 stations of the Pacific Northwest, and 8 models",
        "University of Washington ensemble, from the R package ensembleBMA",
        "GPL",
        "cran/ensembleBMA",
        "2bbb7ed69a64dd97b55a40d832b19fbc77e89b10",
        "data/srft.rda",
        {"srft.rda": "8311c98298620767a02d0911d77d4ee74b298567ed8b2117fbefe243d0c67548"},
    ),
    "northwest_precipitation": Source(
        "Precipitation in the Pacific Northwest, and 9 models",
        "University of Washington ensemble, from the R package ensembleBMA",
        "GPL",
        "cran/ensembleBMA",
        "2bbb7ed69a64dd97b55a40d832b19fbc77e89b10",
        "data/prcpDJdata.rda",
        {"prcpDJdata.rda": "2f65be32459c39428bb24b8da6f13228fcc4e681cc84a22fe0e4bb8ebe489536"},
    ),
    "frankfurt_rain": Source(
        "Daily rain at Frankfurt airport in mm, and ECMWF's 52 runs at leads of 1 to 5 days",
        "ECMWF; Henzi, Ziegel and Gneiting, R package isodistrreg; Walz et al., EasyUQ",
        "none recorded; ask the authors before you pass it on",
        "evwalz/easyuq",
        "cbeebe168c04059092332c8596816abf4547506a",
        "Weather_example/Precipitation/data",
        {f"data/fra_lead_{lead}.txt": sha for lead, sha in enumerate(_FRANKFURT_DIGESTS, 1)},
        (_FRANKFURT_DATES,),
    ),
    "axams_rain": Source(
        "Rain on July days at Axams, in mm to the power 1/1.6, and 82 predictors",
        "Schlosser et al. (2019), R package disttree",
        "GPL",
        "r-forge/partykit",
        "861432cfc097e26ea36940c174227ff1151eac6e",
        "pkg/disttree/data/RainAxams.rda",
        {"RainAxams.rda": "c61acd5d67383e20c7d7a2a8fc706e3f8c4a5b074c60d227be31357278d07b82"},
    ),
    "leaf_river_ensemble": Source(
        "Discharge of the Leaf River in mm/day, and 8 watershed models",
        "Vrugt, MODELAVG",
        "CC0",
        "jaspervrugt/MODELAVG",
        "83d62d35d9f359904474e5104c9b8822a134be06",
        "MATLAB/example_1/discharge_data.txt",
        {
            "discharge_data.txt": (
                "21f706bc27be2403d3b4c3ca5e9ffcf94ae22b952822432b06e880e214698d55"
            )
        },
    ),
    "leaf_river_forcing": Source(
        "Forcing and discharge of the Leaf River in mm/day",
        "Vrugt, DREAM-Suite",
        "MIT",
        "jaspervrugt/DREAM-Suite",
        "332150c3d44897fd2d80f48942ca9e34082ef830",
        "MATLAB/example_4/bound.txt",
        {"bound.txt": "e24c3e859ba62b09f2d88f3628c7fe7ef17801a4b8d84aad5f6b70d12d45cfc9"},
    ),
    "durance": Source(
        "Forcing and discharge of the Durance, a snow basin, in mm/day and °C",
        "EDF and Météo-France, from the R package airGR",
        "GPL-2",
        "cran/airGR",
        "d98088ab72adae96563725c177deb093e00c3448",
        "data/X0310010.rda",
        {"X0310010.rda": "82c8ac40ec3effd5f4d16e68d96f660a57f3c7afa1518c93413687fb574a6b39"},
    ),
    "mopex": Source(
        "Forcing and discharge of 300 US basins in mm/day and °C, water years 1970 to 1990",
        *_MOPEX,
        "Us_438_Daily",
        {f"Us_438_Daily/{basin}.dly": digest for basin, digest in mopex_digests.DAILY.items()},
    ),
    "mopex_attributes": Source(
        "Place, area, climate, soil and vegetation of the 300 basins of mopex",
        *_MOPEX,
        "Basin_characteristics",
        mopex_digests.CHARACTERISTICS,
    ),
    "us_gdp": Source(
        "Quarterly growth of US GDP, in the vintages 2014Q1 and 2015Q1",
        "Federal Reserve Bank of Philadelphia, from the R package scoringRules",
        "GPL",
        "FK83/scoringRules",
        "6a246753c5f76dada6e33c048f26f4e475733c84",
        "data/gdp.rda",
        {"gdp.rda": "ef15d93bcdb3205c11962974bf443d264ee9cf580f1c869d9f5f819c6bd1f4e5"},
    ),
    "wisconsin_wind": Source(
        "Wind speed in Wisconsin, Box-Cox transformed",
        "Bessac",
        "none recorded; ask the authors before you pass it on",
        "jbessac/uncertainty_scoring",
        "70f695106f762f626c931f786a4c49764f2f3d09",
        "BoxCoxTransfObs_Jan12_C1.RData",
        {
            "BoxCoxTransfObs_Jan12_C1.RData": (
                "2d99524c512eeef5183c48f44db9166a5d3972225b31ca303ae503702e278ebe"
            )
        },
    ),
    "camels_us": Source(
        "Four basins in the original layout of CAMELS-US",
        "Newman et al. (2015); Addor et al. (2017)",
        "none recorded; ask the authors before you pass it on",
        "neuralhydrology/neuralhydrology",
        "76d08502a8bb2c0433a93dd4b82dca2cb38605ea",
        "test/test_data/camels_us",
        {
            f"{CAMELS}/{pattern.format(name)}": digest
            for pattern, digests in _CAMELS_DIGESTS.items()
            for name, digest in digests.items()
        },
    ),
}
