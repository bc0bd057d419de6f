"""The names and units of the kill-rate model's estimates, and its methods in words."""

import re
from collections.abc import Iterator, Sequence

from fwsim.models.glossary import Term
from fwsim.models.killrate.bootstrap import RESAMPLES
from fwsim.models.killrate.candidates import DEPLETING, DISPERSIONS
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.meanings import Meaning, Methods
from fwsim.tables.sheet import all_listed

_RATE = "kills per predator per {time}"
_PARAMETERS = {
    "a": Meaning("attack rate", "per predator per {time}"),
    "h": Meaning("handling time", "{times} per kill"),
    "m": Meaning("interference exponent"),
    "c": Meaning("highest kill rate", _RATE),
    "d": Meaning("slowing by prey density"),
    "w": Meaning("interference", "per other predator"),
    "theta": Meaning("shape exponent"),
    "b": Meaning("switching exponent"),
    "mortality": Meaning("mortality without predators", "per {time}"),
    "rate_sd": Meaning("SD of the rates", _RATE),
    "log_sd": Meaning("SD of the log rates"),
    "rate_cv": Meaning("CV of the rates"),
    "phi": Meaning("overdispersion"),
    "rho": Meaning("overdispersion"),
    "block_sd": Meaning("SD among blocks, on the log scale"),
    "block_cor": Meaning("correlation of a and h among blocks"),
    "max_rate": Meaning("maximum feeding rate", _RATE, is_derived=True),
    "half_saturation": Meaning("half-saturation density", "prey", is_derived=True),
    "a_over_h": Meaning("functional response ratio, a / h", is_derived=True),
    "peak_density": Meaning("density at which kills peak", "prey", is_derived=True),
}
PARAMETER_NAMES = {stem: _PARAMETERS[stem].name for stem in ("a", "h", "c", "w")}  # for "the attack rate a"
TERMS = (
    Term(
        r"\b(prey|ratio|predator)_(linear|hyperbolic|sigmoidal)\b",
        "In the name of a response, linear, hyperbolic and sigmoidal are Holling's types I, II and III.",
    ),
    Term(
        r"\w \+ (a|h|c|d|w|mortality):",
        "A term such as a:x, after a plus sign, lets the parameter a vary with the column x.",
    ),
    Term(r"half-saturation", "The half-saturation density is that at which a predator feeds at half its maximum rate."),
    Term(r"pseudo R[2²]", "Pseudo R2 is the squared correlation of the fitted and the observed values."),
    Term(r"\boverdispersion\b", "Overdispersion is scatter beyond that of binomial or Poisson counts."),
)
_METHODS = {
    "least_squares": "least squares",
    "beta_binomial": "beta-binomial likelihood",
    "negative_binomial": "negative binomial likelihood",
}
_REFERENCES = {
    "Burnham and Anderson 2002": "Burnham, K. P. and Anderson, D. R. (2002). Model Selection and Multimodel Inference, "
    "2nd edition. Springer, New York.",
    "Chan et al. 2017": "Chan, K., Boutin, S., Hossie, T. J., Krebs, C. J., O'Donoghue, M. and Murray, D. L. (2017). "
    "Improving the assessment of predator functional responses by considering alternate prey and predator "
    "interactions. Ecology 98: 1787–1796.",
    "Hassell et al. 1977": "Hassell, M. P., Lawton, J. H. and Beddington, J. R. (1977). Sigmoid functional responses "
    "by invertebrate predators and parasitoids. Journal of Animal Ecology 46: 249–262.",
    "Holling 1959": "Holling, C. S. (1959). Some characteristics of simple types of predation and parasitism. The "
    "Canadian Entomologist 91: 385–398.",
    "Juliano 2001": "Juliano, S. A. (2001). Nonlinear curve fitting: predation and functional response curves. In "
    "Scheiner, S. M. and Gurevitch, J. (editors), Design and Analysis of Ecological Experiments, 2nd edition, "
    "178–196. Oxford University Press.",
    "Rogers 1972": "Rogers, D. (1972). Random search and insect population models. Journal of Animal Ecology 41: "
    "369–383.",
    "Turek and Fletcher 2012": "Turek, D. and Fletcher, D. (2012). Model-averaged Wald confidence intervals. "
    "Computational Statistics and Data Analysis 56: 2809–2815.",
}


def meaning(name: str, time: str | None = None, prey: Sequence[str] = ()) -> Meaning | None:
    """Name an estimate and give its unit. `time` is the unit of time, such as hour, and `prey` names each prey."""
    found = re.fullmatch(r"([a-z_]+)(\d?)(?:\[(.*)\])?", name)
    if found is None:
        return None
    stem, number, label = found[1], found[2], found[3] or ""
    if stem == "peak":
        parameter, _, column = label.partition(":")
        return Meaning(f"turning point of {parameter} along {column}")
    if stem not in _PARAMETERS:
        return None
    words, unit, is_derived = _PARAMETERS[stem]
    if number and prey:
        words += f" on {prey[int(number) - 1]}"
    elif number:
        words += f" on prey {number}"
    if label and not is_derived and not stem.startswith("block_"):
        if "*" in label:
            return Meaning(f"interaction in the {words}")
        if "=" not in label and "^" in label:
            return Meaning(f"curvature of the log {words}")
        if "=" not in label:
            return Meaning(f"slope of the log {words}")
        if "/" in label.partition("=")[2]:
            return Meaning(f"ratio of the {words}")
    times = f"{time}s" if time else "units of time"
    return Meaning(words, unit.format(time=time or "unit of time", times=times), is_derived)


def _method(fitting: KillRateFitting) -> str:
    return _METHODS.get(fitting.likelihood, f"{fitting.likelihood} likelihood")


def _on_terms_and_intervals(fitting: KillRateFitting) -> Iterator[str]:
    if fitting.vary:
        yield (
            f"The logs of parameters were linear in the terms {all_listed(fitting.vary)}. Every subset "
            "that kept its main effects was fitted, and terms were tested by likelihood ratios."
        )
    if columns := list(dict.fromkeys(each.column for each in fitting.effects)):
        if len(fitting.effects) > 1:
            how = "Laplace's approximation"
        else:
            how = "adaptive quadrature"
        yield f"Each level of {all_listed(columns)} had a log-normal random effect, integrated out by {how}."
    if fitting.intervals == "bootstrap":
        yield f"Intervals were bias-corrected percentiles of {RESAMPLES} parametric bootstrap refits."
    elif fitting.intervals != "none":
        has_variance = fitting.likelihood in DISPERSIONS or fitting.random
        if has_variance:
            cut_off = "Student's t"
        else:
            cut_off = "the chi-squared distribution"
        yield f"Intervals were 95% profile-likelihood intervals, with a cut-off from {cut_off}."


def study_methods(fitting: KillRateFitting) -> str:
    opening = (
        "Kills were drawn about the generating functional response. Rates were gamma variates with a constant SD "
        "(lognormal if log_sd was set, or with a constant CV if rate_cv was). Counts were Poisson (negative binomial "
        "if phi was set). Trials were binomial (beta-binomial if rho was set), with the prey depleted. The candidates, "
        f"which follow or extend Chan et al. (2017), were fitted by {_method(fitting)} from several starts."
    )
    return " ".join([opening, *_on_terms_and_intervals(fitting)])


def fit_methods(
    records: Records, fitting: KillRateFitting, responses: Sequence[str], is_averaged: bool, has_juliano: bool
) -> Methods:
    if any("hass" in name for name in responses):
        cited = "Holling 1959; Hassell et al. 1977"
    else:
        cited = "Holling 1959"
    sentences = [
        f"Functional responses ({cited}; Chan et al. 2017) were fitted by {_method(fitting)} from several starts. "
        f"The forms were {all_listed(responses)}."
    ]
    if fitting.likelihood in DEPLETING:
        sentences.append("Eaten prey were not replaced, so feeding was integrated over each trial (Rogers 1972).")
    if frair := [name for name in responses if name.startswith("frair")]:
        sentences.append(f"In {all_listed(frair)}, depletion was treated as in the R package frair.")
    if records.has_controls:
        sentences.append("Arenas without predators gave the background mortality, which was estimated jointly.")
    sentences += _on_terms_and_intervals(fitting)
    sentences.append("Candidates were ranked by AICc (Burnham and Anderson 2002).")
    if is_averaged:
        sentences.append(
            "Derived quantities were averaged by AICc weight, with tail-area intervals (Turek and Fletcher 2012)."
        )
    if has_juliano:
        sentences.append("The shape was also tested by logistic regression of the share eaten (Juliano 2001).")
    text = " ".join(sentences)
    return Methods(text, [reference for key, reference in _REFERENCES.items() if key in text])
