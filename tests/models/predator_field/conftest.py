import pytest

import fwsim

BASE = """\
Group,Type,Biomass,PB,QB,EE,ProdCons,BioAcc,Unassim,DetInput,Fate,Landings,Discards
Seals,0,0.1,0.1,20,,,0,0.2,,1,0,0
Cod,0,2,0.6,3,,,0,0.2,,1,0.3,0.1
Herring (adult),0,8,0.8,4,,,0,0.2,,1,1,0
Herring (juv),0,4,2,10,,,0,0.2,,1,0,0
Plankton,1,50,40,,,,0,0,,1,0,0
Detritus,2,,,,,,0,0,0,0,0,0
Trawlers,3,,,,,,,,,1,,
"""
DIET = """\
Group,Seals,Cod,Herring (adult),Herring (juv),Plankton
Seals,,,,,
Cod,0.3,,,,
Herring (adult),0.4,0.2,,,
Herring (juv),0.2,0.5,0.05,,
Plankton,,0.2,0.95,1,
Detritus,,0.1,,,
Import,0.1,0,0,0,0
"""


@pytest.fixture
def ecopath(tmp_path):
    """The options that name a small Ecopath model, after one replacement in either table."""

    def write(base=("", ""), diet=("", "")):
        assert base[0] in BASE
        assert diet[0] in DIET
        (tmp_path / "base.csv").write_text(BASE.replace(*base))
        (tmp_path / "diet.csv").write_text(DIET.replace(*diet))
        return {"ecopath_base": tmp_path / "base.csv", "ecopath_diet": tmp_path / "diet.csv"}

    return write


@pytest.fixture
def stock():
    """One simulated stock and its predators, as a data frame."""

    def simulate(seed=1, **settings):
        config = {"model": "predator-field", "seed": seed, "replicates": 1, "simulate": settings}
        return fwsim.simulate(config).to_pandas().drop(columns=["series", "replicate"])

    return simulate


@pytest.fixture
def fit():
    return lambda data, **options: fwsim.fit("predator-field", data, checks="none", **options).to_pandas()
