"""A study that carries on from a user's series, with its best fit as the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb.fitter import sd_names
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import MAX_ROWS, FoodWebOptions

_SIZES = (10, 15, 20, 25, 30, 40, 50, 60, 80, 100)


def sizes_to_try(series: Series) -> list[int]:
    rows = series.log_abundance.shape[1]
    longer = [size for size in (rows, 3 * rows // 2, 2 * rows) if _SIZES[-1] < size <= MAX_ROWS]
    return [*_SIZES, *longer]


def study_blocks(series: Series, rows: Sequence[Row], options: FoodWebOptions) -> dict[str, dict[str, Any]]:
    """The `simulate` and `fit` blocks. The fit that used the diet is preferred, as it knows more."""
    winners = [row for row in rows if row["delta"] == 0]
    best = max(winners, key=lambda row: row["data_model"] == "integrated")
    abundance = np.exp(series.log_abundance[0])
    latest = abundance[np.isfinite(abundance).all(axis=1)][-1]
    names = [*RESPONSES[best["candidate"]].parameters(series.prey), *sd_names(series.prey)[:-1]]

    truth = {"response": best["candidate"], "prey": series.prey} | {name: best[name] for name in names}
    truth |= {f"start_N{i + 1}": float(latest[i]) for i in range(series.prey)} | {"start_P": float(latest[-1])}
    # Sampling starts now. Whole numbers are counts, and die out below one; densities have no such floor.
    seen = abundance[np.isfinite(abundance)]
    are_counts = seen.min() > 0.5 and np.allclose(seen, seen.round(), rtol=1e-12, atol=0)
    truth |= {"burn_in": 0, "extinct_below": 1 if are_counts else float(seen.min() / 100)}
    candidates = options.candidates if len(options.candidates) > 1 else sorted({"typeI", "typeII", best["candidate"]})
    fit = {"candidates": candidates, "data_models": ["abundance"], "default_bounds": options.default_bounds}
    if best["data_model"] == "integrated":
        has_growth, has_diet = series.usable()
        diet_sd = best["sigma_diet"] if series.diet_sd is None else float(np.median(series.diet_sd[:, 1:][has_diet]))
        every = max(1, round(has_growth.any(axis=2).sum() / has_diet.sum()))
        truth |= {"diet_scale": "logit", "diet_sd": diet_sd, "diet_every": every}
        fit["data_models"] = ["abundance", "integrated"]
    return {"simulate": truth, "fit": fit | {k: v for k in ("bounds", "fixed") if (v := getattr(options, k))}}
