"""What a study's scenario implies for its fits: the truth, the candidates, and whether they can be fitted."""

from fwsim.models.base import Truth
from fwsim.models.killrate.fitter import layout_of
from fwsim.models.killrate.outcomes import LEVEL, SWITCHING, found_column
from fwsim.models.killrate.parameters import coordinates, reported
from fwsim.models.killrate.settings import BLOCK, KillRateFitting, KillRateSettings
from fwsim.models.killrate.simulator import check_predator_unit, check_term, design_of, truth_of
from fwsim.models.killrate.terms import MAX_LEVELS, Candidate, parse_random
from fwsim.models.settings import SettingError

_SAMPLING_FOR = {"poisson": ["counts", "trials"], "negative_binomial": ["counts", "trials"]}
_SAMPLING_FOR |= {"binomial": ["trials"], "beta_binomial": ["trials"]}


def truth(settings: KillRateSettings) -> Truth:
    design = design_of(settings)
    candidate, true = truth_of(settings, design)
    values = reported(true.coordinates, design, true.values)
    unset = {
        name for name in values if name.startswith("rate_sd") or (name.startswith(("rho", "phi")) and not values[name])
    }
    return Truth(candidate.name, {name: value for name, value in values.items() if name not in unset})


def with_candidates_named(settings: KillRateSettings, fitting: KillRateFitting) -> KillRateFitting:
    """With terms, so that the engine can see whether the truth is among them. `check` reports any fault."""
    if not fitting.vary:
        return fitting
    try:
        candidates = fitting.choose(layout_of(design_of(settings), fitting))
    except SettingError:
        return fitting
    return fitting.model_copy(update={"candidates": [each.name for each in candidates]})


def tests(settings: KillRateSettings, fitting: KillRateFitting) -> dict[str, str]:
    """The column of each, with a label for its mean."""
    names = [term.name for term in fitting.terms]
    if settings.more_prey and any(
        each.response.extra == "b" for each in fitting.choose(settings.layout(fitting.likelihood))
    ):
        names.append(SWITCHING)
    return {found_column(name): f"share of tests of {name} with p < {LEVEL}" for name in names}


def check(settings: KillRateSettings, fitting: KillRateFitting) -> None:
    suitable = _SAMPLING_FOR.get(fitting.likelihood)
    if suitable and settings.sampling not in suitable:
        raise SettingError(
            "likelihood", f"{fitting.likelihood} cannot fit {settings.sampling}. Set sampling: {suitable[0]}."
        )
    if settings.has_controls and not suitable:
        raise SettingError("likelihood", "controls have no kill rate. Use a likelihood for counts, such as binomial.")
    design = design_of(settings)
    truth_of(settings, design)
    for term in fitting.terms:
        check_term(term, design, "vary")
        covariate = design.arenas.covariates[term.column]
        if term.stem == "mortality" and not settings.has_controls:
            raise SettingError("vary", f"{term.option} needs controls. Add them under simulate.")
        if term.is_factor(covariate) and len(term.levels(covariate, design.is_fed)) > MAX_LEVELS:
            raise SettingError("vary", f"{term.column!r} has over {MAX_LEVELS} levels, which is the limit.")
    if fitting.random:
        if parse_random(fitting.random)[1] != BLOCK or design.arenas.block is None:
            raise SettingError("random", f"write {BLOCK}, a={BLOCK} or h={BLOCK}, and give block_size under simulate.")
        if design.arenas.block.max() < 2:
            raise SettingError(
                "sample_size", f"{settings.rows} arenas make fewer than 3 blocks. Use more, or a smaller block_size."
            )
    layout = layout_of(design, fitting)
    candidates = fitting.choose(layout)
    if any(each.response.extra == "w" for each in candidates):
        check_predator_unit(design)

    def fewest_rows(candidate: Candidate) -> int:
        k = len(coordinates(candidate, design, fitting.likelihood, fitting.block_target))
        return max(layout.fewest_rows(candidate.response), (k + 1) // layout.prey + 1)

    largest = max(candidates, key=fewest_rows)
    if settings.rows < (needed := fewest_rows(largest)):
        raise SettingError(
            "sample_size",
            f"{settings.rows} rows are too few to define AICc for {largest.name}. Use {needed} or more, or "
            "list simpler candidates under fit.",
        )
