"""The results' names and units, and how a diet was analysed, in words."""

from fwsim.models.energetics.cautions import sea_lion_parts
from fwsim.models.energetics.findings import Finding
from fwsim.models.energetics.settings import EnergeticsOptions
from fwsim.models.meanings import Meaning, Methods
from fwsim.tables.sheet import counted, listed

MEANINGS = {
    "observed_share": Meaning("observed share of the diet, by mass"),
    "simulated_share": Meaning("simulated share of the diet, by mass", is_derived=True),
    "feeding_efficiency": Meaning("feeding efficiency K", "the unit of prey biomass"),
    "fallback_share": Meaning("share of the fall-back food"),
    "net_energy_at_sea": Meaning("net energy at sea, at a constant speed", "MJ a day", True),
    "break_even_speed": Meaning("constant speed at which a day at sea breaks even", "m/s", True),
    "net_energy_on_schedule": Meaning("net energy on the schedule", "MJ a day", True),
    "break_even_speed_on_schedule": Meaning("speed at which the schedule breaks even", "m/s", True),
    "survival": Meaning("share of simulated animals that survive", is_derived=True),
    "maintenance_kg": Meaning("maintenance ration", "kg an animal a day", True),
    "maintenance_mj": Meaning("gross energy of the maintenance ration", "MJ an animal a day", True),
    "tonnes": Meaning("the population's consumption of one prey", "tonnes in the period", True),
    "total_tonnes": Meaning("the population's consumption of all prey", "tonnes in the period", True),
}
_FIECHTER = (
    "Fiechter, J., Huckstadt, L. A., Rose, K. A., & Costa, D. P. (2016). A fully coupled ecosystem model to predict "
    "the foraging ecology of apex predators in the California Current. Marine Ecology Progress Series, 556, 273–285."
)


def methods(finding: Finding, options: EnergeticsOptions) -> Methods:
    """Describe how this diet was analysed, in words that can go into a paper."""
    settings, calibration = finding.settings, finding.calibration
    sentences = [
        f"We used the energy budget of Fiechter et al. (2016), for an animal of {finding.main_ration.mass:g} kg "
        f"that spends {settings.share_at_sea:.0%} of its time at sea, and {settings.swimming_share:.0%} of that "
        f"swimming at {settings.swim_speed:g} m/s."
    ]
    if parts := sea_lion_parts(settings):
        sentences.append(f"It had the {listed(parts)} of their male California sea lions.")
    sentences.append(
        "Its maintenance ration was a day's cost, including that of replacing any tissue burnt ashore, divided by the "
        "energy that a kg of the observed diet leaves after digestion and excretion. Growth and breeding were left out."
    )
    if eaten := finding.consumption:
        sentences.append(
            f"Consumption was the sum of those rations for {eaten.population.described} over {eaten.days:g} days. Its "
            f"95% intervals are lognormal, by the delta method, and assume coefficients of variation of "
            f"{options.metabolism_cv:g} in metabolism and {options.energy_cv:g} in each prey's energy density."
        )
        errors = {"the count": eaten.variances["count"].any(), "the diet": calibration.diet.has_error}
        if exact := [name for name, has_error in errors.items() if not has_error]:
            sentences.append(f"They take {listed(exact)} as exact.")
    if calibration.is_calibrated:
        sentences.append(
            f"Feeding efficiencies were adjusted until {len(calibration.cohorts.records):,} simulated cohorts of "
            f"{counted(settings.animals, 'animal')}, followed hourly for {settings.days:g} days, ate the observed diet."
        )
        if calibration.diet.has_error:
            if calibration.diet.sample_size:
                source = f"{calibration.diet.sample_size:,} independent items"
            else:
                source = counted(len(calibration.diet.eaten), "sample")
            sentences.append(f"Their 95% intervals carry the sampling error of {source}, by the delta method.")
    return Methods(" ".join(sentences), [_FIECHTER])
