"""Sends each data model to the likelihood that it needs: the quick one for exact counts, or that of a survey.

The data alone decide which, so no bound or fixed value changes the statistics.
"""

from collections.abc import Iterator

from fwsim.models.base import Fits
from fwsim.models.foodweb.fitter import fit_series
from fwsim.models.foodweb.responses import for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting


def fit(series: Series, fitting: FoodWebFitting) -> Iterator[Fits]:
    exact = [name for name in fitting.data_models if not is_survey(series, name, fitting)]
    exact_fits = fit_series(series, exact, fitting)
    for data_model in fitting.data_models:
        if data_model in exact:
            yield from (next(exact_fits) for _ in fitting.candidates)
        else:
            from fwsim.models.foodweb.surveys.fitter import fit_surveys

            yield from fit_surveys(series, data_model, fitting)


def is_survey(series: Series, data_model: str, fitting: FoodWebFitting) -> bool:
    uses = DATA_MODELS[data_model]
    has_error = fitting.counting_error == "estimated" or (
        fitting.counting_error == "known" and series.count_sd is not None
    )
    has_samples = uses.kills or (uses.diet and not (series.items is None and series.shares is None))
    return has_error or has_samples or not series.has_plain_counts


def sd_names(prey: int, fitting: FoodWebFitting) -> list[str]:
    """Those that a study can estimate."""
    counting = for_each_species("abundance_sd", prey) if fitting.counting_error == "estimated" else []
    return [*for_each_species("sigma", prey), "sigma_diet", *counting]
