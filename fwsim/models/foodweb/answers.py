"""What is eaten, in words."""

from collections.abc import Iterator, Mapping, Sequence

from fwsim.models.averaging import Average
from fwsim.models.foodweb.quantities import LEVEL_ALONE
from fwsim.models.time_series.table_fit import is_poorly_known

_MOST_PREY_TOLD = 3
_FAR_APART = 2.0  # between the nearer limits
_FAR_BEYOND = 1.5  # times the most that were counted


def sentences(
    quantities: Mapping[str, Average], species: Sequence[str], step: str, most_seen: Sequence[float]
) -> Iterator[str]:
    """`species` are the headings, with the predator last. `most_seen` is NaN for a species that is an index."""
    predator = species[-1]
    for i, prey in enumerate(species[:-1][:_MOST_PREY_TOLD], 1):
        if f"predation_rate{i}" not in quantities:
            continue
        share, rate, eaten = (quantities[f"{kind}{i}"] for kind in ("predation_rate", "kill_rate", "eaten"))
        if share.upper == 0 or (share.value == 0 and not share.upper > 0):
            continue  # the only contenders have no kills
        yield (
            f"In an average {step}, {predator} kill {share.told(percent=True)} of {prey}. That is {eaten.told()} in "
            f"all, and {rate.told()} for each predator."
        )
        alone = quantities[f"{LEVEL_ALONE}{i}"]
        if is_poorly_known(alone):
            yield f"The data say little of where {prey} would settle with no {predator}: {alone.told()}."
        else:
            beyond = ", which is far beyond any count" if alone.value > _FAR_BEYOND * most_seen[i - 1] else ""
            yield f"With no {predator}, {prey} would settle near {alone.told()}{beyond}."


def poorly_known(quantities: Mapping[str, Average], species: Sequence[str]) -> list[str]:
    rates = {prey: quantities.get(f"predation_rate{i}") for i, prey in enumerate(species[:-1], 1)}
    return [f"share of {prey} killed" for prey, rate in rates.items() if rate and is_poorly_known(rate)]


def on_disagreement(
    with_kills: Mapping[str, Average], without: Mapping[str, Average], species: Sequence[str]
) -> Iterator[str]:
    """If the two intervals for a prey's predation rate do not meet, and lie several times apart."""
    for i, prey in enumerate(species[:-1], 1):
        own, other = with_kills.get(f"predation_rate{i}"), without.get(f"predation_rate{i}")
        if own and other and (other.lower > _FAR_APART * own.upper or own.lower > _FAR_APART * other.upper):
            yield (
                f"But without the kills, the data put the share of {prey} killed at {other.told(percent=True)}. Check "
                "that the kills are per predator per step: --rate-factor converts a rate from another unit of time."
            )
