"""The columns of the tables in a study's folder. A release can add to them, but never take any away."""

import pyarrow as pa

_TEXT, _COUNT, _NUMBER = pa.string(), pa.int64(), pa.float64()


def _measures(*names: str) -> dict[str, pa.DataType]:
    return {column: _NUMBER for name in names for column in (name, f"{name}_mcse")}


_AGAINST_TRUTH = (
    {"true_value": _NUMBER, "log_bias": _NUMBER, "mcse": _NUMBER}
    | _measures("median_log_bias", "empirical_se", "rmse", "coverage", "at_bound", "bias")
    | {"n_at_bound": _COUNT, "n_used": _COUNT}
    | _measures("unidentified")
    | {"sd_of_truth": _NUMBER, "n_infinite": _COUNT, "at_true_bound": _NUMBER}
)

# The columns of each table, after the axes.
TABLES: dict[str, dict[str, pa.DataType]] = {
    "selection": {"data_model": _TEXT, "criterion": _TEXT, "candidate": _TEXT, "is_true": pa.bool_()}
    | {"rate": _NUMBER, "mcse": _NUMBER, "n_used": _COUNT, "n_failed": _COUNT, "candidate_class": _TEXT}
    | _measures("class_rate")
    | {"k": _COUNT},
    "bias": {"data_model": _TEXT, "parameter": _TEXT} | _AGAINST_TRUTH | {"is_derived": pa.bool_()},
    "derived": dict.fromkeys(["data_model", "parameter", "estimated_by", "candidate"], _TEXT)
    | {"is_true": pa.bool_()}
    | _AGAINST_TRUTH,
    "differences": dict.fromkeys(["data_model", "baseline", "measure", "criterion", "parameter"], _TEXT)
    | {"difference": _NUMBER, "mcse": _NUMBER, "n_used": _COUNT},
    "outcomes": dict.fromkeys(["data_model", "candidate", "outcome"], _TEXT)
    | {"mean": _NUMBER, "mcse": _NUMBER, "sd": _NUMBER, "n_used": _COUNT},
    "scenarios": dict.fromkeys(["n_planned", "n_done", "n_fits", "n_failed", "n_at_bound"], _COUNT)
    | _measures("survival")
    | {"n_resampled": _COUNT},
}
SUMMARY_COLUMNS = {column for columns in TABLES.values() for column in columns}
