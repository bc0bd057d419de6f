"""Sentences and references for a methods paragraph, on what both models do alike."""

from fwsim.models.derived import CLEAR_DELTA
from fwsim.models.time_series.projection import RUNS
from fwsim.tables.sheet import counted

LAPLACE = (
    "Kristensen, K., Nielsen, A., Berg, C. W., Skaug, H. and Bell, B. M. (2016). TMB: automatic differentiation and "
    "Laplace approximation. Journal of Statistical Software 70(5), 1-21."
)
WEIGHTS = (
    "Burnham, K. P. and Anderson, D. R. (2002). Model Selection and Multimodel Inference: A Practical "
    "Information-Theoretic Approach, 2nd edition. Springer, New York."
)

OF_CHECKS = "The best fit was checked by comparing its residuals with those of series simulated from it."
OF_ESTIMATES = "Derived quantities were evaluated at the estimates, and those that vary were averaged over the steps."
OF_DRAWS = (
    "To carry uncertainty forward, parameters were drawn from the likelihood by adaptive Metropolis sampling, with "
    "vague priors within their bounds, and any hidden states from their normal approximation at each draw. Intervals "
    "of what follows from them held the middle 95% of the draws."
)
OF_WIDENING = (
    "The lower limits of derived quantities allowed for a bound at 0. Those of rates that rested on the counts were "
    "lowered further where fits to simulated series called for it."
)
OF_QUANTITIES = f"{OF_ESTIMATES} {OF_DRAWS} {OF_WIDENING}"


def of_projection(steps: int) -> str:
    return (
        f"The fit was projected {counted(steps, 'step')} from the last row in {RUNS:,} runs with process noise, which "
        "had the same random numbers in every scenario."
    )


def of_averaging(criterion: str | None) -> str:
    return (
        f"No candidate won clearly, so results were averaged over those within {CLEAR_DELTA} {criterion} units of the "
        "best, by their weights (Burnham and Anderson 2002)."
    )
