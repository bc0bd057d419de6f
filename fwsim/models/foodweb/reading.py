"""What `fwsim fit` asks of the model about a table: the columns to expect, how to fit them, and the series."""

import functools
import re
from collections.abc import Iterable

from fwsim.models.base import LookAlike
from fwsim.models.foodweb import requirements
from fwsim.models.foodweb.columns import find_columns
from fwsim.models.foodweb.options import FoodWebOptions
from fwsim.models.foodweb.reader import read_series
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting, settled_data_models
from fwsim.models.settings import SettingError
from fwsim.tables import Table
from fwsim.tables.time_columns import USUAL_HEADINGS

# What a heading has in brackets, unless it is a Latin name.
_UNIT = re.compile(r"[(\[](?![A-Z][a-z]*\.? [a-z]{4,}[)\]])(.+)[)\]]$")

_numbers_like = functools.partial(LookAlike, needs_numbers=True)
_NAME_THE_REMOVAL = "name it with --prey-removed or --predator-removed"
_LOOK_ALIKES = [
    _numbers_like(
        "prey_removed",
        r"(\w+ )*(harvest(s|ed)?|catch(es)?|cull(s|ed)?|removals?|removed|shot|bags?|landings|offtake)\b(?! per\b)",
        "is a harvest",
        _NAME_THE_REMOVAL,
    ),
    LookAlike(
        "prey_removed",
        r"(\w+ )*(stocked|stocking|released|releases|immigrants|immigration)",
        "tells of animals that were added",
        f"write their numbers with a minus sign, and {_NAME_THE_REMOVAL}",
        must_vary=True,
    ),
    _numbers_like("rate", r"(kill|feeding|consumption) rates?|rates?", "holds kills per predator"),
    _numbers_like(
        "kills", r"(\w+ )?(kills|killed|eaten)", "counts the kills seen", "name it with --kills, and --effort"
    ),
    _numbers_like("effort", "effort|tracking", "is the time spent watching for kills"),
    _numbers_like("items", r"(\w+ )?items?", "counts prey items in diet samples"),
    _numbers_like("diet_n", "scats|stomachs|diet n|sample size", "is the number of items behind the diet shares"),
    _numbers_like(
        "diet", r"(\w+ )?(diet|share)s?", "holds diet shares", "name each prey's with --diet, in the order of --prey"
    ),
    _numbers_like("prey", r"n \d+$|prey( \d+)?$", "is a further prey"),
    _numbers_like(
        "prey_se",
        r"(\w+ )*(se|sd|sem|cv|stderr|lcl|ucl|(lower|upper)( (ci|cl|limit|bound|95.*))?$)",
        "is the error of an abundance",
        "name it with --prey-se or --predator-se, or with the matching options for CVs and limits",
    ),
    LookAlike(
        "vary",
        r"(\w+ )*(snow\w*|rain(fall)?|precip\w*|temp|temperature|weather|winter severity|drought|nao|enso|sst|ndvi)",
        "affects growth or predation",
        "try it as a covariate, as in --vary r=COLUMN",
        must_vary=True,
    ),
]
_SURVEY_EFFORT = r"(survey|search|sampling|trap|trapping) (effort|nights|hours|days)|trapnights|area searched"


def expected_columns(options: FoodWebOptions) -> list[str]:
    times = options.time or USUAL_HEADINGS
    if options.species:
        return [*times, options.species, options.count or "count"]
    return [*times, options.predator, *(options.prey or ["N1"])]


def look_alikes(options: FoodWebOptions) -> Iterable[LookAlike]:
    """List the headings that suggest a use, so that the user can be told if such a column is left unused."""
    meaning, usual = "is the effort behind the counts", _LOOK_ALIKES
    if options.diet == ["none"]:
        usual = [each for each in usual if not each.option.startswith("diet")]
    if options.has_counts:
        effort = _numbers_like("survey_effort", f"effort|{_SURVEY_EFFORT}", meaning, must_vary=True)
        return [effort, *(each for each in usual if each.option != "prey_se")]
    remedy = "name it with --survey-effort, and give --counting-error poisson or negative_binomial"
    return [_numbers_like("survey_effort", _SURVEY_EFFORT, meaning, remedy, must_vary=True), *usual]


def fitting_for(table: Table, options: FoodWebOptions) -> FoodWebFitting:
    """Settle how to fit this table. What the options leave open is decided from its columns."""
    _, columns = find_columns(table, options)
    shared = options.model_dump(include=set(FoodWebFitting.model_fields) - {"index"}, exclude_none=True)
    fitting = FoodWebFitting(**shared)
    fitting.removals = bool(columns.removed)
    fitting.index = [columns.in_the_model(species) for species in columns.indices] or None
    fitting.data_models = settled_data_models(options.data_models, columns.given)
    if not options.counting_error and columns.has_errors:
        fitting.counting_error = "known"
    units = {found[1].casefold() for name in columns.species if (found := _UNIT.search(name))}
    if not options.units and len(units) > 1:
        fitting.units = "different"
    requirements.check_columns(table, columns, fitting)
    for sample in fitting.overdispersed or ():
        if not any(getattr(DATA_MODELS[name], sample) for name in fitting.data_models):
            raise SettingError("overdispersed", f"none of the --data-models uses the {sample}. Add one that does.")
    return fitting


def read(table: Table, options: FoodWebOptions) -> Series:
    series = read_series(table, options)
    requirements.check_series(table, series, fitting_for(table, options))
    return series
