"""The columns whose numbers have moved on purpose. Every column that is not named here is still held."""

from typing import NamedTuple


class Moved(NamedTuple):
    columns: str  # shell patterns, between spaces
    reason: str
    within: float | None = None  # the share of its value by which each may have moved. By default, any


# By model, and the revision that moved them. An entry applies to the records of earlier revisions.
MOVED = {
    ("continuous", 2): [Moved("unidentified", "an r whose c is unidentified was not flagged")],
    ("continuous", 3): [Moved("c?_upper r?_upper", "an unidentified c or r had too low an upper limit")],
    ("foodweb", 2): [
        Moved("loglik aic aicc bic delta weight sigma_*", "a new search stops elsewhere on the same peak", 1e-3),
        Moved("epsilon? mu r? s? h?", "the same, in flatter directions", 0.05),
        Moved("c? w at_bound", "the same, along ridges"),
        Moved("epsilon?_* mu_* r?_* s?_* c?_* h?_* w_* unidentified", "Wald limits follow the search's coordinates"),
    ],
    ("foodweb", 3): [
        Moved("*_lower *_upper unidentified", "exact counts and surveys have one rule for intervals"),
        Moved("loglik aic aicc bic", "the searches stop elsewhere on a peak, or on one of nearly its height", 5e-3),
        Moved("delta weight r? s? sigma_* abundance_sd_* diet_dispersion", "the same", 0.05),
        Moved("epsilon? mu", "the same, in flatter directions", 0.3),
        Moved("c? h? w at_bound", "the same, along ridges"),
    ],
    ("killrate", 3): [
        Moved("loglik aic aicc bic delta weight pseudo_r2", "one fitter serves every table, and stops elsewhere", 1e-4),
        Moved("a h m theta rho a[[]*] h_lower", "the same, in flatter directions", 3e-3),
        Moved("c d at_bound", "the same, along the ridge of an inverse response, whose bounds are now wider"),
        Moved("a_upper c_upper d_lower d_upper", "an open limit is a bound"),
    ],
    ("killrate", 4): [Moved("*_lower *_upper", "limits are found by Newton's method, which stops elsewhere", 0.01)],
    ("plankton", 2): [
        Moved("loglik aic aicc bic", "with under six starts, only one search was finished", 0.15),
        Moved("lambda? kappa mu epsilon phi psi sigma_? eta *_reduction", "a second search finds other peaks"),
        Moved("delta weight *_se search_gap", "they are those of the other peaks"),
    ],
    ("predator-field", 2): [
        Moved("*p_value significant detected", "the F test ignored chance agreement between series that drift"),
        Moved("*predation_lower *predation_upper", "so did its intervals"),
    ],
}

# By record and command, as in ("bb51be0", "trials"): what `fwsim fit` got wrong, where no study's numbers changed.
CORRECTED: dict[tuple[str, str], list[Moved]] = {}


def moved_between(model, recorded, current):
    return [each for revision in range(recorded + 1, current + 1) for each in MOVED.get((model, revision), [])]
