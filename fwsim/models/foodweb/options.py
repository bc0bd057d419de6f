"""The options of `fwsim fit foodweb`."""

from typing import Annotated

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
    time: _Columns = None
    """The column of times: numbers, dates, or winters such as 2000/01. Repeat it for a year with a month, a month and
    a day, a day of the year, or a week. [default: time, date, year or the like]"""
    predator: str = "P"
    """The column of predator abundances."""
    prey: _Columns = None
    """A column of prey abundances; repeat for each prey. [default: N1, N2, ...]"""
    counting_error: CountingError | None = None
    """known, estimated or none; or for small counts and zeros, poisson or negative_binomial.
    [default: known if the table gives errors, and otherwise none]"""
    survey_effort: _Columns = None
    """A column of the effort behind poisson or negative_binomial counts: one, or each prey's and the predator's.
    [default: survey_effort, or else 1]"""
    index: _Columns = None
    """A column of --prey or --predator that is an unknown multiple of the abundance; repeatable."""
    prey_se: _Columns = None
    """A column of standard errors; one for each --prey. [default: N1_se, ..., if they are there]"""
    predator_se: str | None = None
    """The same for the predator. [default: P_se]"""
    prey_cv: _Columns = None
    """A column of CVs, in place of --prey-se. [default: N1_cv, ...]"""
    predator_cv: str | None = None
    """The same for the predator. [default: P_cv]"""
    prey_lower: _Columns = None
    """A column of lower 95% limits, in place of --prey-se. [default: N1_lower, ...]"""
    prey_upper: _Columns = None
    """A column of upper 95% limits. [default: N1_upper, ...]"""
    predator_lower: str | None = None
    """The same for the predator. [default: P_lower]"""
    predator_upper: str | None = None
    """The same for the predator. [default: P_upper]"""
    detection_limit: Annotated[list[Positive] | None, ONE_OR_MORE] = None
    """The abundance below which 0 is recorded: one, or each prey's and the predator's. [default: the least seen]"""
    items: _Columns = None
    """A column of prey items counted in diet samples; one for each --prey. [default: items1, ...]"""
    diet: _Columns = None
    """A column of diet shares, or a source's name; repeat in the order of --prey. The last can be left out, and `none`
    uses no diet. [default: diet1, ..., matched to the prey by name]"""
    diet_n: str | None = None
    """The column with the number of items behind each row's shares. [default: diet_n]"""
    diet_sd: _Columns = None
    """A column of known SDs of the shares; one for each --diet. [default: diet1_sd, ..., or else estimated]"""
    mass: Annotated[list[Positive] | None, ONE_OR_MORE] = None
    """The mass of one prey, if the shares are of biomass; repeat in the order of --prey."""
    digestibility: Annotated[list[Annotated[float, Field(gt=0, le=1)]] | None, ONE_OR_MORE] = None
    """The digestible share of a prey's mass; repeat in the order of --prey."""
    kills: _Columns = None
    """A column of kills seen in the step that starts at each row; one for each --prey. [default: kills1, ...]"""
    effort: str | None = None
    """The column of predator-steps of watching behind the kills. [default: effort]"""
    rate: _Columns = None
    """A column of kills per predator per step, in place of --kills; one for each --prey. [default: rate1, ...]"""
    rate_factor: Parameter = 1.0
    """What turns the rates into kills per step: 12 for monthly rates and yearly steps."""
    overdispersed: Overdispersed = None
    """kills (negative binomial) or diet (Dirichlet-multinomial items), if they vary more than chance; repeatable."""
    vary: Terms = None
    """PARAMETER=COLUMN, for r, s, c, h, epsilon or mu; repeatable. The parameter differs between labels, or is
    log-linear in a number. In place of a column: the time column, season(12), lag(snow, 1), log(snow) or factor(year).
    Every subset of the terms is fitted. COLUMN alone varies r and c."""
    prey_removed: _Columns = None
    """A column of prey harvested, or added if negative; one for each --prey, or none for a prey with no harvest.
    [default: N1_removed, ...]"""
    predator_removed: str | None = None
    """The same for the predator. [default: P_removed]"""
    removal_timing: Timing = "start"
    """start, if a removal follows its row's count, or end, if it comes just before the next."""
    self_limitation: bool = False
    """The predator limits itself: its growth is multiplied by exp(-bP), and mu may be negative."""
    recruit_lag: Lag = 0
    """The steps between a kill and the predators that it yields."""
    site: _Columns = None
    """A column that tells apart several series that share their parameters; repeatable, as for treatment and jar."""
    species: str | None = None
    """In a long table, the column of species. --predator and --prey then name species, and not columns."""
    count: str | None = None
    """In a long table, the column of abundances. [default: count]"""
    step: Positive | None = None
    """The time from one row to the next when none is missing; for dates, in days. [default: the usual gap]"""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """dmy, mdy or ymd, for dates that leave it open."""
    units: Units | None = None
    """same, or different if predator and prey are not in one unit, which lifts the cap of 1 on epsilon.
    [default: different if the headings give different units in brackets]"""
    candidates: Candidates = ["typeI", "typeII"]
    """Any of typeI, typeII, typeIII, ratio and predator, or all. Without predation: independent, bottom_up (the prey
    feeds the predator, and is not lowered) and top_down (the reverse). extended is all eight."""
    save_equations: str | None = None
    """A file to write the best fit to, as equations that you can edit and fit: .yaml."""
    data_models: Annotated[list[str] | None, SOME_DATA_MODELS] = None
    """Any of abundance, integrated (with diet), kills and all. [default: each that the columns allow]"""
    bounds: dict[str, Range] = {}
    """Bounds on a parameter, such as epsilon1=0.01:0.5. A name without a number covers every prey."""
    fixed: dict[str, float] = {}
    """A parameter to hold at a value, such as mu=0.1."""
    default_bounds: DefaultBounds = "scaled"
    """scaled (to the data) or paper (the fixed bounds that studies use)."""
    intervals: Intervals = "profile"
    """profile, wald or none; or calibrated, for profiles that simulations from the fit widen where they need to."""
    derived: bool | None = None
    """Work out kill rates, predation rates and the like, with intervals. [default: yes, for up to 20 data sets]"""
    project: Steps = None
    """Steps to run the fit on from the last row, with all its uncertainty."""
    scenario: Texts = None
    """A future to compare with the unchanged one; repeatable. wolves=10 holds a species at a level, and wolves=0.5x at
    a multiple of its last. harvest(moose)=50, or 10%, sets a harvest, and snow=30 a covariate. Commas join them."""
    threshold: Texts = None
    """SPECIES=LEVEL, or a multiple such as moose=0.5x, for the chance of falling below it; one for each species."""

    @property
    def terms(self) -> list[Term]:
        return [Term.parse(each) for each in self.vary or ()]

    @property
    def has_counts(self) -> bool:
        """Whether abundances are whole numbers with a distribution of their own."""
        return self.counting_error in COUNT_DISTRIBUTIONS
