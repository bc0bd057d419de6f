"""What a study found, in sentences computed from its tables. `study.summaries.evidence` decides what is clear."""

from fwsim.report.findings.cautions import cautions, standing
from fwsim.report.findings.derived import derived_quantities
from fwsim.report.findings.estimates import estimation, gains_in_precision, outcomes
from fwsim.report.findings.selection import gains_in_rate, picking
from fwsim.report.summaries import View


def findings(view: View) -> list[str]:
    """A short paragraph each."""
    if not any(each["n_done"] for each in view.records("scenarios")):
        return []
    gains: dict[tuple[str, str], list[str]] = {}
    for pair, clause in [*gains_in_rate(view), *gains_in_precision(view)]:
        gains.setdefault(pair, []).append(clause)
    added = [f"Against {base} data, {other} data {'; they '.join(own)}." for (other, base), own in gains.items()]
    estimates = [*derived_quantities(view), *estimation(view)]
    return [*standing(view), *picking(view), *added, *estimates, *outcomes(view), *cautions(view)]
