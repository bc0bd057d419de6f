import pytest

from fwsim.models.foodweb.parameters import ParameterName


@pytest.mark.parametrize(
    ("name", "kind", "species"),
    [
        ("c2", "c", "N2"),
        ("mu", "mu", None),
        ("sigma_N1", "sigma", "N1"),
        ("abundance_sd_P", "abundance_sd", "P"),
        ("sigma_diet", "sigma_diet", None),
        ("r1[snow_2]", "r[snow_2]", "N1"),
        ("mu[depth_P]", "mu[depth_P]", None),
        ("c2[snow [cm]]", "c[snow [cm]]", "N2"),
        ("peak[r1:temp]", "peak[r1:temp]", None),
    ],
)
def test_a_name_gives_its_kind_and_species_whatever_a_covariate_is_called(name, kind, species):
    parameter = ParameterName.of(name)
    assert (parameter.kind, parameter.species) == (kind, species)


def test_only_contrasts_of_factors_alone_are_ratios():
    names = ["c1", "c1[snow]", "c1[zone=B]", "c1[zone=B/A]", "c1[snow*zone=B/A]", "c1[sex=m/f*zone=B/A]"]
    assert [name for name in names if ParameterName.of(name).is_ratio] == ["c1[zone=B/A]", "c1[sex=m/f*zone=B/A]"]
