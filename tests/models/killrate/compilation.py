"""The options that Novak and Stouffer's compiled experiments call for."""


def compiled_experiment(folder, entry):
    """The file and the options, for a row of datasets.csv."""
    numbers, has_means = [""] if entry.prey == 1 else ["1", "2"], entry.form == "means"
    options = {
        "prey": [f"Nprey{i}" for i in numbers],
        "kills": [f"Nconsumed{i}" + ".mean" * has_means for i in numbers],
    }
    options |= {"predator": "Npredator", "predator_unit": entry.predators, "duration": "Time"}
    options |= {"likelihood": "poisson" if entry.replaced else "binomial"}
    if has_means:
        options |= {"se": [f"Nconsumed{i}.se" for i in numbers], "n": "n"}
    return folder / ("one_prey" if entry.prey == 1 else "two_prey") / f"{entry.dataset}.csv", options
