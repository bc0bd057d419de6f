"""What a fit needs of a user's table, checked before any time is spent."""

from collections.abc import Mapping

import numpy as np

from fwsim.models.foodweb.bounds import check_names, is_fixed
from fwsim.models.foodweb.columns import Columns
from fwsim.models.foodweb.estimates import SPENT_BY_A_PREY
from fwsim.models.foodweb.routing import reported_names, sd_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, MAX_SURVEY_PREY, FoodWebFitting
from fwsim.models.foodweb.steps import Steps, is_survey
from fwsim.models.foodweb.surveys.observations import diet_biases
from fwsim.models.foodweb.terms import Candidate
from fwsim.models.foodweb.web import Web, effects_of
from fwsim.models.settings import SettingError
from fwsim.statespace.equations import MAX_PARAMETERS, MAX_STATES
from fwsim.tables import Table
from fwsim.tables.sheet import listed

# With fewer, the response's parameters can match the diets exactly, and the likelihood is unbounded.
FEWEST_WITH_UNKNOWN_SD = 5
TOO_MANY_PREY = f"counting error, zeros, uneven times, items and kills can be fitted for up to {MAX_SURVEY_PREY} prey."


def fewest_transitions(fitting: FoodWebFitting, prey: int, levels: Mapping[str, tuple[str, ...]] | None = None) -> int:
    """Enough to define AICc for every candidate from the counts alone, and to leave each species a residual."""
    needed = 0
    for candidate in fitting.chosen:
        effects = effects_of(candidate.terms, prey, levels or {})
        web = Web(candidate.response, prey, effects, self_limitation=fitting.self_limitation)
        k = sum(name.startswith("sigma") or not is_fixed(fitting, name) for name in web.parameters)
        k += (prey + 1) * (fitting.counting_error in ("estimated", "negative_binomial"))
        regressors = len({each.label for each in effects})
        needed = max(needed, (k + 1) // (prey + 1) + 1, SPENT_BY_A_PREY + regressors + 1)
    return needed + fitting.recruit_lag


def check_size(fitting: FoodWebFitting, prey: int, levels: Mapping[str, tuple[str, ...]]) -> None:
    """Against the engine's limits."""
    for term in fitting.terms:
        if term.stem != term.kind and not 1 <= int(term.stem.removeprefix(term.kind)) <= prey:
            raise SettingError("vary", f"there is no {term.stem}: the prey are numbered from 1 to {prey}.")
    names = [each.name for each in effects_of(tuple(fitting.terms), prey, levels)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise SettingError("vary", f"two terms give {twice[0]}. Keep one.")
    for response in {each.response for each in fitting.chosen}:
        if prey > MAX_SURVEY_PREY and not (fitting.is_plain and response.has_predation):
            message = f"terms and candidates without predation can be fitted for up to {MAX_SURVEY_PREY} prey."
            raise SettingError("candidates" if fitting.is_plain else "prey", message)
        effects = effects_of(Candidate.applicable(response, fitting.terms), prey, levels)
        web = Web(response, prey, effects, (), tuple(fitting.index or ()), fitting.self_limitation)
        if (count := len({*web.parameters, *sd_names(prey, fitting), "sigma_rate"})) > MAX_PARAMETERS:
            message = f"{response.name} would have {count} parameters, and the limit is {MAX_PARAMETERS}. Drop a term."
            raise SettingError("vary", message)
    if fitting.recruit_lag and prey + 1 + fitting.recruit_lag > MAX_STATES:
        most = max(MAX_STATES - 1 - prey, 0)
        raise SettingError("recruit_lag", f"each step of it is a state, so with {prey} prey it can be at most {most}.")


def check_columns(table: Table, columns: Columns, fitting: FoodWebFitting) -> None:
    for name in fitting.data_models:
        if DATA_MODELS[name].diet and not columns.given.diet:
            raise table.error(None, None, f"the {name} data model needs diet shares or items. Add --diet or --items.")
        if DATA_MODELS[name].kills and not columns.given.kills:
            raise table.error(None, None, f"the {name} data model needs kills. Add --kills and --effort, or --rate.")
    if fitting.counting_error == "known" and not columns.has_errors:
        raise SettingError(
            "counting_error",
            "no column gives the errors. Name them with --prey-se and --predator-se. For one CV of 20% throughout, "
            "give --counting-error estimated --fixed abundance_sd=0.2.",
        )


def check_series(table: Table, series: Series, fitting: FoodWebFitting) -> None:
    assert series.labels is not None
    check_size(fitting, series.prey, series.levels)
    others = [] if series.rates is None else ["sigma_rate"]
    if series.shared_diet_error is not None:
        others += diet_biases(series.prey)
    check_names(fitting, [*reported_names(series.prey, series.levels, fitting), "diet_dispersion", *others])
    needed, (has_growth, has_diet) = fewest_transitions(fitting, series.prey, series.levels), series.usable()
    for name in fitting.data_models:
        uses, found, diets = DATA_MODELS[name], int(has_growth.sum(axis=1).min()), int(has_diet.sum())
        meaning = "A transition takes two rows one step apart, the first with every abundance."
        if is_survey(series, name, fitting):
            if series.prey > MAX_SURVEY_PREY:
                raise table.error(None, None, f"there are {series.prey} prey, but {TOO_MANY_PREY}")
            found, diets = int(series.counted_transitions().min()), series.diets()
            meaning = "A transition leads from one count of a species to its next, over at most 6 steps."
        if found < needed:
            raise table.unfit(
                "too_few_rows",
                None,
                f"the series has {found} usable transitions for some species, and {', '.join(fitting.candidates)} "
                f"need {needed}. {meaning} The step is {series.labels.timeline.step_name}: if that is wrong, mend "
                "the times or give --step. Otherwise fit simpler --candidates, or hold parameters with --fixed.",
            )
        if fitting.vary:
            _check_terms(table, series, fitting, Steps(series, fitting, is_survey(series, name, fitting)), needed)
        is_known = series.diet_sd is not None or series.items is not None
        if uses.diet and diets < (1 if is_known else FEWEST_WITH_UNKNOWN_SD):
            raise table.unfit(
                "too_few_diets",
                None,
                f"the series has {diets} usable diets, and the {name} fit needs {FEWEST_WITH_UNKNOWN_SD}, or one "
                "with --diet-sd or --diet-n. A diet is usable if the step before it is. Or leave it out with "
                "--data-models.",
            )
        if uses.kills and series.rates is not None and np.sum(series.rates > 0) < FEWEST_WITH_UNKNOWN_SD * series.prey:
            message = f"their error is estimated, which takes {FEWEST_WITH_UNKNOWN_SD} rates above 0 for each prey."
            raise table.unfit("too_few_kills", None, f"there are too few kill rates: {message}")
        if uses.kills and series.effort is not None and not np.any(series.effort > 0):
            raise table.unfit(
                "too_few_kills", None, "no row has kills with an effort. Leave them out with --data-models."
            )


def _check_terms(table: Table, series: Series, fitting: FoodWebFitting, steps: Steps, needed: int) -> None:
    if steps.transitions[0] < needed - fitting.recruit_lag:
        raise table.unfit(
            "too_few_rows",
            None,
            f"only {steps.transitions[0]} steps have a value for every term of --vary, and the fit needs "
            f"{needed - fitting.recruit_lag}. Fill in the empty cells, or leave out a term.",
        )
    used = steps.is_linked[0].any(axis=1)
    effects = effects_of(tuple(fitting.terms), series.prey, series.levels)
    for parameter in dict.fromkeys(each.parameter for each in effects):
        own = [each for each in effects if each.parameter == parameter]
        columns = np.array([steps.regressors[each.label][0, used] for each in own])
        for effect, column in zip(own, columns, strict=True):
            if np.ptp(column) <= 1e-9 * np.abs(column).max():
                message = (
                    f"{effect.label} never varies over the steps that are used. Leave out --vary {effect.term.option}."
                )
                raise table.unfit("constant_covariate", None, message)
        centred = columns - columns.mean(axis=1, keepdims=True)
        if np.linalg.matrix_rank(centred / centred.std(axis=1, keepdims=True), rtol=1e-7) < len(own):
            options = listed(list(dict.fromkeys(each.term.option for each in own)))
            message = f"{options} change together, so their effects cannot be told apart. Leave out one."
            raise table.unfit("confounded", None, message)
