"""What a fit needs of a scenario or of a user's table, checked before any time is spent."""

import numpy as np

from fwsim.models.foodweb.bounds import PAPER_BOUNDS, check_names, is_fixed, user_range
from fwsim.models.foodweb.columns import Columns
from fwsim.models.foodweb.responses import RESPONSES, stem
from fwsim.models.foodweb.routing import is_survey, sd_names
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, MAX_SURVEY_PREY, FoodWebFitting, FoodWebSettings
from fwsim.models.settings import SettingError
from fwsim.tables import Table

# With fewer, the response's parameters can match the diets exactly, and the likelihood is unbounded.
_FEWEST_WITH_UNKNOWN_SD = 5
_TOO_MANY_PREY = f"counting error, zeros, uneven times, items and kills can be fitted for up to {MAX_SURVEY_PREY} prey."


def fewest_transitions(fitting: FoodWebFitting, prey: int) -> int:
    """Enough to define AICc for every candidate from the counts alone, and to leave each species a residual."""
    free = max(
        sum(not is_fixed(fitting, name) for name in RESPONSES[each].parameters(prey)) for each in fitting.candidates
    )
    k = free + (prey + 1) * (2 if fitting.counting_error == "estimated" else 1)
    return max((k + 1) // (prey + 1) + 1, 4)


def check_scenario(settings: FoodWebSettings, fitting: FoodWebFitting) -> None:
    check_names(fitting, settings.prey, sd_names(settings.prey, fitting))
    transitions = settings.sample_size - 1
    for name in fitting.data_models:
        uses = DATA_MODELS[name]
        if uses.kills and settings.kill_effort is None:
            raise SettingError("kill_effort", f"the {name} data model needs it. Give it under simulate.")
        if uses.diet and settings.prey == 1:
            raise SettingError("prey", "one prey has no diet shares. Under fit, set data_models: abundance.")
        diets = len(range(0, transitions, settings.diet_every))
        if uses.diet and settings.diet_items is None and diets < _FEWEST_WITH_UNKNOWN_SD:
            raise SettingError(
                "diet_every" if settings.diet_every > 1 else "sample_size",
                f"a sample of {settings.sample_size} would hold {diets} diets, and the {name} fit needs "
                f"{_FEWEST_WITH_UNKNOWN_SD}. Lower diet_every, or raise sample_size.",
            )
        has_samples = uses.kills or (uses.diet and settings.diet_items is not None)
        if settings.prey > MAX_SURVEY_PREY and (has_samples or fitting.counting_error != "none"):
            raise SettingError("prey", _TOO_MANY_PREY)
    if transitions < (needed := fewest_transitions(fitting, settings.prey)):
        raise SettingError(
            "sample_size",
            f"{settings.sample_size} is too short for {', '.join(fitting.candidates)}: use {needed + 1} or more.",
        )
    for name in settings.form.parameters(settings.prey) if settings.response in fitting.candidates else ():
        lower, upper = PAPER_BOUNDS[stem(name)]
        is_default = fitting.default_bounds == "paper" and not user_range(fitting, name)
        is_lifted = stem(name) == "epsilon" and fitting.units == "different"
        if is_default and not is_lifted and not lower <= getattr(settings, name) <= upper:
            raise SettingError(
                name,
                f"no fit could find it, because its default bounds are {lower:g} to {upper:g}. Under fit, "
                f"give bounds for {name}, or set default_bounds: scaled.",
            )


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
    needed, (has_growth, has_diet) = fewest_transitions(fitting, series.prey), series.usable()
    for name in fitting.data_models:
        uses, found, diets = DATA_MODELS[name], int(has_growth.sum(axis=1).min()), int(has_diet.sum())
        meaning = "A transition takes two rows one step apart, the first with every abundance."
        if is_survey(series, name, fitting):
            if series.prey > MAX_SURVEY_PREY:
                raise table.error(None, None, f"there are {series.prey} prey, but {_TOO_MANY_PREY}")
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
        is_known = series.diet_sd is not None or series.items is not None
        if uses.diet and diets < (1 if is_known else _FEWEST_WITH_UNKNOWN_SD):
            raise table.unfit(
                "too_few_diets",
                None,
                f"the series has {diets} usable diets, and the {name} fit needs {_FEWEST_WITH_UNKNOWN_SD}, or one "
                "with --diet-sd or --diet-n. A diet is usable if the step before it is. Or leave it out with "
                "--data-models.",
            )
        if uses.kills and series.rates is not None and np.sum(series.rates > 0) < _FEWEST_WITH_UNKNOWN_SD * series.prey:
            message = f"their error is estimated, which takes {_FEWEST_WITH_UNKNOWN_SD} rates above 0 for each prey."
            raise table.unfit("too_few_kills", None, f"there are too few kill rates: {message}")
        if uses.kills and series.effort is not None and not np.any(series.effort > 0):
            raise table.unfit(
                "too_few_kills", None, "no row has kills with an effort. Leave them out with --data-models."
            )
