"""The options of `fwsim fit foodweb`."""

from typing import Annotated, ClassVar

from pydantic import Field

from fwsim.models.foodweb.settings import (
    COUNT_DISTRIBUTIONS,
    SOME_DATA_MODELS,
    Candidates,
    CountingError,
    DefaultBounds,
    Intervals,
    Lag,
    Overdispersed,
    Parameter,
    Terms,
    Timing,
    Units,
)
from fwsim.models.foodweb.terms import Term
from fwsim.models.help import Help
from fwsim.models.settings import ONE_OR_MORE, Positive, Range, Settings, one_of
from fwsim.models.time_series.scenarios import Steps, Texts
from fwsim.tables import Table
from fwsim.tables.dates import ORDERS

ERRORS = ("se", "cv", "lower", "upper")  # the ways to give one: each has an option for the prey and the predator

_Columns = Annotated[list[str] | None, ONE_OR_MORE]


def is_no_column(table: Table, name: str) -> bool:
    """Whether it is the word that skips a species, in an option that is given once for each."""
    return name.casefold() == "none" and not table.has(name)


class FoodWebOptions(Settings):
    command_help: ClassVar[Help] = Help(
        examples={
            "Compare types I and II, for counts of wolves and moose.": (
                "fwsim fit foodweb survey.csv --time year --predator wolves --prey moose"
            ),
            "Add the counts' standard errors, and the kills that were seen.": (
                "fwsim fit foodweb survey.csv --predator wolves --prey moose --prey-se moose_se --kills kills "
                "--effort wolf_years"
            ),
            "Let snow change the prey's growth, and ask what halving the wolves would do in five steps.": (
                "fwsim fit foodweb survey.csv --predator wolves --prey moose --vary r=snow --project 5 "
                "--scenario wolves=0.5x"
            ),
        },
        groups={
            "Columns of the table": [
                *("--predator", "--prey", "--time", "--step", "--date-order", "--site"),
                *("--species", "--count", "--units"),
            ],
            "Error in the counts": [
                *("--counting-error", "--prey-se", "--predator-se", "--prey-cv", "--predator-cv"),
                *("--prey-lower", "--prey-upper", "--predator-lower", "--predator-upper"),
                *("--survey-effort", "--detection-limit", "--index"),
            ],
            "Diets": ["--items", "--diet", "--diet-n", "--diet-sd", "--mass", "--digestibility"],
            "Kills": ["--kills", "--effort", "--rate", "--rate-factor"],
            "What to fit": [
                *("--candidates", "--data-models", "--overdispersed"),
                *("--fixed", "--bounds", "--default-bounds", "--intervals"),
            ],
            "Weather, harvest and other terms": [
                *("--vary", "--prey-removed", "--predator-removed", "--removal-timing"),
                *("--self-limitation", "--recruit-lag"),
            ],
            "Kill rates and projections": ["--derived", "--project", "--scenario", "--threshold"],
            "Saving the results": ["--save-equations"],
        },
        placeholders={
            "--step": "NUMBER",
            "--date-order": "ORDER",
            "--units": "UNITS",
            "--counting-error": "KIND",
            "--detection-limit": "NUMBER",
            "--index": "COLUMN",
            "--mass": "NUMBER",
            "--digestibility": "SHARE",
            "--candidates": "NAMES",
            "--data-models": "NAMES",
            "--overdispersed": "SAMPLE",
            "--default-bounds": "KIND",
            "--intervals": "METHOD",
            "--vary": "PARAMETER=COLUMN",
            "--removal-timing": "WHEN",
            "--recruit-lag": "STEPS",
            "--project": "STEPS",
            "--scenario": "NAME=VALUE",
            "--threshold": "SPECIES=LEVEL",
        },
    )

    time: _Columns = None
    """The column of times, which can be numbers, dates, or winters such as 2000/01. Repeat it if the time is in several
    columns, such as a year and a month. [default: time, date, year or the like]"""
    predator: str = "P"
    """The column of the predator's abundances."""
    prey: _Columns = None
    """The column of a prey's abundances. Repeat it for each prey, and give every other option for the prey in the same
    order. [default: N1, N2, ...]"""
    counting_error: CountingError | None = None
    """How the counts differ from the true abundances. Use known for errors in the table, estimated to fit one SD for
    each species, or none for exact counts. For small counts and zeros, use poisson or negative_binomial.
    [default: known if the table gives errors, and otherwise none]"""
    survey_effort: _Columns = None
    """The column of the effort behind poisson or negative_binomial counts, such as the area searched. Give it once, or
    for each prey and then the predator. [default: survey_effort, or else an effort of 1]"""
    index: _Columns = None
    """A column of --prey or --predator that is only an index: an unknown multiple of the abundance. It can be
    repeated."""
    prey_se: _Columns = None
    """The column of the standard errors of a prey's counts. Repeat it for each prey. [default: N1_se, ...]"""
    predator_se: str | None = None
    """The column of the standard errors of the predator's counts. [default: P_se]"""
    prey_cv: _Columns = None
    """The column of a prey's coefficients of variation, such as 0.2 or 20%, in place of --prey-se.
    [default: N1_cv, ...]"""
    predator_cv: str | None = None
    """The column of the predator's coefficients of variation. [default: P_cv]"""
    prey_lower: _Columns = None
    """The column of a prey's lower 95% limits, in place of --prey-se. [default: N1_lower, ...]"""
    prey_upper: _Columns = None
    """The column of a prey's upper 95% limits. [default: N1_upper, ...]"""
    predator_lower: str | None = None
    """The column of the predator's lower 95% limits. [default: P_lower]"""
    predator_upper: str | None = None
    """The column of the predator's upper 95% limits. [default: P_upper]"""
    detection_limit: Annotated[list[Positive] | None, ONE_OR_MORE] = None
    """The abundance below which a count is recorded as 0. Give it once, or for each prey and then the predator.
    [default: each species' least count above 0]"""
    items: _Columns = None
    """The column of the number of items of one prey that were found in scats or stomachs. Repeat it for each prey.
    [default: items1, ...]"""
    diet: _Columns = None
    """The column of one prey's share of the diet. Repeat it for each prey, or for all but the last. With diets from
    `fit mixing`, give the source's name. `--diet none` uses no diet. [default: diet1, ..., matched to the prey by name]
    """
    diet_n: str | None = None
    """The column of the number of items behind each row's diet shares. [default: diet_n]"""
    diet_sd: _Columns = None
    """The column of the known SDs of a share. Repeat it for each --diet.
    [default: diet1_sd, ..., or else one SD is estimated]"""
    mass: Annotated[list[Positive] | None, ONE_OR_MORE] = None
    """The mass of one prey, in any unit, if the diet shares are of biomass. Repeat it for each prey."""
    digestibility: Annotated[list[Annotated[float, Field(gt=0, le=1)]] | None, ONE_OR_MORE] = None
    """The share of a prey's mass that can be digested, up to 1. Repeat it for each prey."""
    kills: _Columns = None
    """The column of the kills of one prey that were seen in the step that starts at each row. Repeat it for each prey.
    [default: kills1, ...]"""
    effort: str | None = None
    """The column of the effort behind the kills: the number of predators watched, times the steps for which they were
    watched. [default: effort]"""
    rate: _Columns = None
    """The column of kills per predator per step, in place of --kills and --effort. Repeat it for each prey.
    [default: rate1, ...]"""
    rate_factor: Parameter = 1.0
    """The factor that turns each --rate into kills per step. It is 12 for monthly rates and yearly steps."""
    overdispersed: Overdispersed = None
    """Let a sample vary more than chance would make it. Give kills for negative binomial kills, diet for
    Dirichlet-multinomial items, or both."""
    vary: Terms = None
    """Let a parameter depend on a column of numbers or labels, as in r=snow. The parameter can be r (prey growth), s
    (prey self-limitation), c (attack rate), h (handling time), epsilon (new predators from a kill) or mu (predator
    death rate). In place of a column, you can write season(12), lag(snow, 1), log(snow), poly(snow, 2) or factor(year).
    A column alone varies r and c. Repeat it for more terms: every subset of them is fitted."""
    prey_removed: _Columns = None
    """The column of the number of a prey that was harvested in each step, or added if it is negative. Repeat it for
    each prey, with none for one that is not harvested. [default: N1_removed, ...]"""
    predator_removed: str | None = None
    """The column of the number of predators that was removed in each step. [default: P_removed]"""
    removal_timing: Timing = "start"
    """When removals happen: start is straight after their row's count, and end is just before the next count."""
    self_limitation: bool = False
    """Let the predator limit itself, as by territories. Its growth is multiplied by exp(-bP), and its death rate, mu,
    may then be negative."""
    recruit_lag: Lag = 0
    """The number of steps from a kill to the new predators that it yields."""
    site: _Columns = None
    """The column that tells apart several series, which then share every parameter. Repeat it if that takes several
    columns, such as a treatment and a jar."""
    species: str | None = None
    """The column of species, in a long table that has a row for each species and time. --predator and --prey then name
    species, and not columns."""
    count: str | None = None
    """The column of abundances, in a long table. [default: count]"""
    step: Positive | None = None
    """The time from one row to the next when none is missing. It is in the unit of --time, or in days for dates.
    [default: the usual gap]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """The order of day, month and year in dates that could be read in more than one way: dmy, mdy or ymd."""
    units: Units | None = None
    """Whether predator and prey are in the same unit: same or different. If they are the same, one kill can make at
    most one new predator. [default: same, unless the headings give different units in brackets]"""
    candidates: Candidates = ["typeI", "typeII"]
    """The rival models to fit. The functional responses are typeI, typeII, typeIII, ratio and predator, and all means
    these five. In independent, neither species affects the other. In bottom_up, kills only feed the predator, and in
    top_down they only lower the prey. The word extended means all eight."""
    save_equations: str | None = None
    """The file, ending in .yaml, in which to save the best fit as equations that you can edit and fit again."""
    data_models: Annotated[list[str] | None, SOME_DATA_MODELS] = None
    """Which observations to fit: abundance (counts alone), integrated (counts and diets), kills (counts and kills) or
    all. [default: each one that the columns allow]"""
    bounds: dict[str, Range] = {}
    """Keep a parameter within a range, as in epsilon1=0.01:0.5. A name without a number covers every prey."""
    fixed: dict[str, float] = {}
    """Hold a parameter at a value, as in mu=0.1."""
    default_bounds: DefaultBounds = "scaled"
    """The bounds of the other parameters: scaled follows the size of your counts, and paper is the fixed set that
    studies use."""
    intervals: Intervals = "profile"
    """How to find 95% intervals: profile (from the likelihood), wald (quicker and rougher), calibrated (profile
    intervals that are widened by simulation, for counts with error) or none."""
    derived: bool | None = None
    """Work out the kill rates, the share of each prey that is killed, and where it would settle with no predator.
    [default: yes, for up to 20 data sets]"""
    project: Steps = None
    """The number of steps to project beyond the last row, with 95% bands."""
    scenario: Texts = None
    """A future to compare with the unchanged one. wolves=10 holds a species at a level, and wolves=0.5x at a multiple
    of its last level. harvest(moose)=50 or harvest(moose)=10% sets a harvest, and snow=30 sets a covariate. Join
    changes with commas, and repeat the option for more scenarios."""
    threshold: Texts = None
    """Give the chance that a species falls below a level, as in moose=500, or moose=0.5x for half its last level.
    Repeat it for other species."""

    @property
    def terms(self) -> list[Term]:
        return [Term.parse(text) for text in self.vary or ()]

    @property
    def has_counts(self) -> bool:
        """Whether abundances are whole numbers with a distribution of their own."""
        return self.counting_error in COUNT_DISTRIBUTIONS
