"""The syntax of --vary, and the subsets that it makes."""

import pytest

from fwsim.models.killrate.candidates import RESPONSES
from fwsim.models.killrate.terms import Candidate, Term


def names(*vary):
    terms = [Term.parse(each) for each in Term.checked(vary)]
    found = list(Candidate.with_every_subset([RESPONSES["prey_hyperbolic"]], terms))
    assert [Candidate.named(each.name) for each in found] == found
    return [each.name.removeprefix("prey_hyperbolic").strip(" +") for each in found]


def test_subsets_keep_the_terms_beneath_their_own():
    assert names("a=y*x") == ["", "a:x", "a:y", "a:x + a:y", "a:x*y"]
    assert names("h=poly(temp, 2)") == ["", "h:temp", "h:poly(temp,2)"]
    assert len(names("x*y")) == 5 * 5
    assert len(names("a=x*y*z")) == 19  # Dedekind's number for three, less the model with no intercept


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (["a=x*y"], ["a=x", "a=y", "a=y:x"]),
        (["a=x + y"], ["a=y", "a=x"]),
        (["a=poly(log(m), degree=2)"], ["a=log(m)", "a=I(log(m)^2)"]),
        (["poly(t,degree=2)"], ["a=poly(t,2)", "h=poly(t,2)"]),
    ],
)
def test_the_spellings_of_r_mean_the_same(one, other):
    assert Term.checked(one) == Term.checked(other) == Term.checked(Term.checked(one))


@pytest.mark.parametrize("heading", ["C:N", "NO3+NO2", "mass*", "dose (mg*h)", "m^2"])
def test_a_heading_is_not_taken_for_a_formula(heading):
    assert [Term.parse(each).column for each in Term.checked([f"a={heading}"])] == [heading]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("a=poly(temp)", "degree from 1 to 3"),
        ("a=poly(temp,9)", "degree from 1 to 3"),
        ("a=poly(factor(temp),2)", "needs numbers"),
        ("a=x*x", "itself"),
        ("a=w*x*y*z", "at most 3"),
        ("x*y*z", "128 subsets"),
    ],
)
def test_bad_terms_are_refused(vary, message):
    with pytest.raises(ValueError, match=message):
        Term.checked([vary])
