"""The verdict on a user's fits, as data and then in words."""

import pytest

from fwsim.models import glossary, ranked_words
from fwsim.models.glossary import Glossary
from fwsim.models.meanings import Meaning, listed_or_counted, named, stated
from fwsim.models.ranked_sheets import ranking_sheets
from fwsim.models.ranked_verdicts import Standing, compare, count_winners, weak_estimates
from fwsim.tables.sheet import Sheet

MEANINGS = {"a": Meaning("attack rate", "per day"), "h": Meaning("handling time", "days"), "e": Meaning("efficiency")}


def fit(name, delta, **cells):
    row = {"candidate": name, "delta": delta, "status": "failed" if delta is None else "ok", "data_model": "observed"}
    row |= {"weight": 0.5, "loglik": 0.0, "k": 3, "bic": 0.0, "n_obs": 9, "at_bound": "", "unidentified": ""}
    for symbol in MEANINGS:
        row |= {symbol: 2.0, f"{symbol}_lower": 1.0, f"{symbol}_upper": 3.0}
    return row | cells


def why_usual(name):
    return "It does no harm." if name == "e" else ""


@pytest.mark.parametrize(
    ("deltas", "is_doubted", "standing", "words"),
    [
        ((0, 11), False, Standing.CLEAR, "is clearly one, 11.0 BIC units ahead of two."),
        ((0, 11), True, Standing.AHEAD, "is one, 11.0 BIC units ahead of two."),
        ((0, 5), False, Standing.AHEAD, "is one, 5.0 BIC units ahead of two."),
        ((0, 4), False, Standing.CLOSE, "do not rule out two."),
        ((0, None), False, Standing.ALONE, "nothing was compared. The comparison leaves out two, which could not"),
        ((None, None), False, Standing.NONE_FITTED, "No candidate could be fitted (failed)."),
    ],
)
def test_a_winner_is_only_as_clear_as_its_lead(deltas, is_doubted, standing, words):
    verdict = compare(list(map(fit, ("one", "two"), deltas)), is_doubted=is_doubted)
    assert verdict.standing is standing
    assert words in ranked_words.on_verdict(verdict, "BIC")


def test_winners_are_counted_over_groups():
    groups = [[fit("one", 0), fit("two", 9)], [fit("one", 0, unidentified="h"), fit("two", 1)], [fit("two", None)]]
    winners = count_winners(groups)
    assert (winners.wins, winners.without_close_rival, winners.with_unidentified) == ({"one": 2}, 1, 1)
    assert "is one in 2 of the 3 groups" in ranked_words.on_winners(winners, "BIC")


def test_a_usual_bound_is_told_apart_from_a_worrying_one():
    row = fit("one", 0, at_bound="a e", unidentified="h e")
    weak = weak_estimates(row, MEANINGS, why_usual)
    assert (weak.unidentified, weak.on_a_bound, weak.usual) == (["h"], ["a"], {"It does no harm.": ["e"]})
    worrying, usual = ranked_words.on_estimates(row, weak, MEANINGS)
    assert "cannot identify h (handling time, days)" in worrying
    assert "a (attack rate, per day) ended on a bound" in worrying
    assert usual == "As is usual, the data do not pin down e (efficiency). It does no harm."
    _, estimates = ranking_sheets([row], "BIC", {}, MEANINGS, why_usual)
    assert ["usual" in cells[-1] for cells in estimates.rows] == [False, False, True]


def test_sound_estimates_are_stated_and_nothing_is_called_usual():
    row = fit("one", 0)
    [paragraph] = ranked_words.on_estimates(row, weak_estimates(row, MEANINGS, why_usual), MEANINGS)
    assert paragraph.startswith("The estimate of a (attack rate) is 2 per day (95% interval 1 to 3).")
    assert "usual" not in paragraph


def test_a_parameter_with_no_meaning_keeps_its_symbol():
    assert (named("k", None), named("k", Meaning("k", "kg"))) == ("k", "k (kg)")
    assert stated("k", None, 2, None, None) == "k is 2"
    assert listed_or_counted(list("abcde"), "letters") == "5 letters"


def test_a_term_is_explained_once_where_it_is_first_used():
    terms = Glossary([glossary.ON_A_BOUND, glossary.criterion_term("AIC"), glossary.CANDIDATE])
    assert terms.explain("AICc is another.") == "AICc is another."
    assert terms.explain("The best candidate.") == f"The best candidate. {glossary.CANDIDATE.explanation}"
    sheet = Sheet("Candidates", ["flag"], [["on a bound"]])
    assert terms.explain_sheet(sheet).note == glossary.ON_A_BOUND.explanation
    assert terms.explain_sheet(sheet) == sheet
