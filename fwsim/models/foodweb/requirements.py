"""What a fit needs of a user's table, checked before any time is spent."""

from collections.abc import Mapping

import numpy as np

from fwsim.models.foodweb.bounds import check_names, is_fixed
from fwsim.models.foodweb.columns import Columns
from fwsim.models.foodweb.estimates import SPENT_BY_A_PREY
from fwsim.models.foodweb.parameters import kind_of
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
from fwsim.tables.sheet import all_listed

# With fewer, the response's parameters can match the diets exactly, and the likelihood is unbounded.
FEWEST_WITH_UNKNOWN_SD = 5
TOO_MANY_PREY = f"counting error, zeros, uneven times, items and kills can be fitted for up to {MAX_SURVEY_PREY} prey."


def fewest_transitions(fitting: FoodWebFitting, prey: int, levels: Mapping[str, tuple[str, ...]] | None = None) -> int:
    """Count the steps that define AICc for every candidate from counts alone, and leave each species a residual."""
    needed = 0
    for candidate in fitting.chosen:
        effects = effects_of(candidate.terms, prey, levels or {})
        web = Web(candidate.response, prey, effects, self_limitation=fitting.self_limitation)
        k = sum(kind_of(name) == "sigma" or not is_fixed(fitting, name) for name in web.parameters)
        if fitting.counting_error in ("estimated", "negative_binomial"):
            k += prey + 1  # a counting error for each species
        needed = max(needed, (k + 1) // (prey + 1) + 1, SPENT_BY_A_PREY + web.regressor_count + 1)
    return needed + fitting.recruit_lag


def check_size(fitting: FoodWebFitting, prey: int, levels: Mapping[str, tuple[str, ...]]) -> None:
    """Refuse a fit that has more prey, parameters or states than the engine can take."""
    for term in fitting.terms:
        if fault := term.fault_in_prey_number(prey):
            raise SettingError("vary", fault)
    names = [each.name for each in effects_of(tuple(fitting.terms), prey, levels)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise SettingError("vary", f"two terms give {twice[0]}. Keep one.")
    for response in {each.response for each in fitting.chosen}:
        if prey > MAX_SURVEY_PREY and not (fitting.is_plain and response.has_predation):
            message = f"terms and candidates without predation can be fitted for up to {MAX_SURVEY_PREY} prey."
            to_blame = "candidates" if fitting.is_plain else "prey"
            raise SettingError(to_blame, message)
        effects = effects_of(Candidate.applicable(response, fitting.terms), prey, levels)
        web = Web(response, prey, effects, (), tuple(fitting.index or ()), fitting.self_limitation)
        if (count := len({*web.parameters, *sd_names(prey, fitting), "sigma_rate"})) > MAX_PARAMETERS:
            message = f"{response.name} would have {count} parameters, and the limit is {MAX_PARAMETERS}. Drop a term."
            raise SettingError("vary", message)
    if fitting.recruit_lag and prey + 1 + fitting.recruit_lag > MAX_STATES:
        most = max(MAX_STATES - 1 - prey, 0)
        message = f"each step of the lag adds a state to the model, so with {prey} prey it can be at most {most}."
        raise SettingError("recruit_lag", message)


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
    """Refuse a series that is too large or too small for these settings, or settings that name no parameter of it."""
    check_size(fitting, series.prey, series.levels)
    names = [*reported_names(series.prey, series.levels, fitting), "diet_dispersion"]
    if series.rates is not None:
        names.append("sigma_rate")
    if series.shared_diet_error is not None:
        names += diet_biases(series.prey)
    check_names(fitting, names)

    needed = fewest_transitions(fitting, series.prey, series.levels)
    for data_model in fitting.data_models:
        has_hidden_states = is_survey(series, data_model, fitting)
        if has_hidden_states and series.prey > MAX_SURVEY_PREY:
            raise table.error(None, None, f"there are {series.prey} prey, but {TOO_MANY_PREY}")
        _check_transitions(table, series, fitting, has_hidden_states, needed)
        if fitting.vary:
            _check_terms(table, series, fitting, Steps(series, fitting, has_hidden_states), needed)
        if DATA_MODELS[data_model].diet:
            _check_diets(table, series, data_model, has_hidden_states)
        if DATA_MODELS[data_model].kills:
            _check_kills(table, series)


def _check_transitions(
    table: Table, series: Series, fitting: FoodWebFitting, has_hidden_states: bool, needed: int
) -> None:
    if has_hidden_states:
        found = int(series.counted_transitions().min())
        definition = "A transition leads from one count of a species to its next, over at most 6 steps."
    else:
        has_growth, _ = series.usable()
        found = int(has_growth.sum(axis=1).min())
        definition = "A transition is a pair of rows one step apart, of which the first has a count of every species."
    if found < needed:
        message = (
            f"the series has {found} usable transitions for some species, and {', '.join(fitting.candidates)} "
            f"need {needed}. {definition} The step is {series.named.timeline.step_name}: if that is wrong, correct "
            "the times or give --step. Otherwise fit simpler --candidates, or hold parameters with --fixed."
        )
        raise table.unfit("too_few_rows", None, message)


def _check_diets(table: Table, series: Series, data_model: str, has_hidden_states: bool) -> None:
    if has_hidden_states:
        found = series.diets()
    else:
        _, has_diet = series.usable()
        found = int(has_diet.sum())
    is_error_known = series.diet_sd is not None or series.items is not None
    if found == 0 or (found < FEWEST_WITH_UNKNOWN_SD and not is_error_known):
        message = (
            f"the series has {found} usable diets, and the {data_model} fit needs {FEWEST_WITH_UNKNOWN_SD}, or one "
            "with --diet-sd or --diet-n. A diet is usable if the step before it is. To fit without the diets, choose "
            "other --data-models."
        )
        raise table.unfit("too_few_diets", None, message)


def _check_kills(table: Table, series: Series) -> None:
    if series.rates is not None and np.sum(series.rates > 0) < FEWEST_WITH_UNKNOWN_SD * series.prey:
        message = (
            f"there are too few kill rates: their error is estimated, which takes {FEWEST_WITH_UNKNOWN_SD} rates "
            "above 0 for each prey."
        )
        raise table.unfit("too_few_kills", None, message)
    if series.effort is not None and not np.any(series.effort > 0):
        raise table.unfit("too_few_kills", None, "no row has kills with an effort. Leave them out with --data-models.")


def _check_terms(table: Table, series: Series, fitting: FoodWebFitting, steps: Steps, needed: int) -> None:
    """Refuse terms that too few steps have, that never vary, or that vary together."""
    if steps.transitions[0] < needed - fitting.recruit_lag:
        raise table.unfit(
            "too_few_rows",
            None,
            f"only {steps.transitions[0]} steps have a value for every term of --vary, and the fit needs "
            f"{needed - fitting.recruit_lag}. Fill in the empty cells, or leave out a term.",
        )
    used = steps.is_linked[0].any(axis=1)
    effects = effects_of(tuple(fitting.terms), series.prey, series.levels)
    for parameter in dict.fromkeys(effect.parameter for effect in effects):
        its_effects = [effect for effect in effects if effect.parameter == parameter]
        columns = np.array([steps.regressors[effect.label][0, used] for effect in its_effects])
        for effect, column in zip(its_effects, columns, strict=True):
            if np.ptp(column) <= 1e-9 * np.abs(column).max():
                message = (
                    f"{effect.label} never varies over the steps that are used. Leave out --vary {effect.term.option}."
                )
                raise table.unfit("constant_covariate", None, message)
        centred = columns - columns.mean(axis=1, keepdims=True)
        if np.linalg.matrix_rank(centred / centred.std(axis=1, keepdims=True), rtol=1e-7) < len(its_effects):
            options = all_listed(list(dict.fromkeys(effect.term.option for effect in its_effects)))
            message = f"{options} change together, so their effects cannot be told apart. Leave out one."
            raise table.unfit("confounded", None, message)
