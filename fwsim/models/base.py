"""What a model is. One subclass of `Model` gets every study command, and `fwsim fit`.

Start at `Model`, at the foot of this page: its seven members are all that a study needs. Its bases hold the
optional ones, each with a default.

    settings ──simulate──▶ a batch of data sets ──fit──▶ a `Fits` for each candidate, set against `truth`
                             ▲ read    │ write
                             a user's table
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.declarations import Declaration
from fwsim.models.hooks import Hooks
from fwsim.models.layouts import Layouts
from fwsim.models.meanings import Meaning
from fwsim.models.settings import Settings
from fwsim.models.table_fit import Canvas, TableFit
from fwsim.numerics.criteria import Criterion

OK = "ok"

Scenario = TypeVar("Scenario", bound=Settings)
Fitting = TypeVar("Fitting", bound=Settings)
Data = TypeVar("Data")  # a batch of data sets, in any form that the model likes
Row: TypeAlias = Mapping[str, Any]  # one fit, with the columns of a replicate file


@dataclass(frozen=True)
class Truth:
    """The candidate that generates a scenario's data, and its parameters."""

    candidate: str
    parameters: Mapping[str, float]


@dataclass(frozen=True)
class Simulated(Generic[Data]):
    """A data set for each replicate. Models whose runs can die also count them."""

    data: Data
    attempts: NDArray[np.int64] | None = None  # runs made for each replicate
    survived: NDArray[np.bool_] | None = None  # whether the last of them survived
    true_values: Mapping[str, ArrayLike] = field(default_factory=dict)
    """For estimates whose truth differs among replicates, such as a mean over the series: its value in each."""
    particle_survival: NDArray[np.float64] | None = None
    """Where every attempt died and particles found the survivor, their estimate of a run's chance. Otherwise NaN."""


@dataclass(frozen=True)
class Estimate:
    """One parameter in each data set of a batch, on its natural scale, with a 95% interval."""

    value: ArrayLike
    lower: ArrayLike = np.nan
    upper: ArrayLike = np.nan
    at_bound: ArrayLike = False
    unidentified: ArrayLike = False  # the data leave the interval open on at least one side


@dataclass(frozen=True)
class Fits:
    """One candidate, fitted to each data set of a batch. Arrays are [data set], and a scalar stands for all."""

    candidate: str
    loglik: ArrayLike  # may be NaN if the model has no criterion
    k: ArrayLike  # free parameters, SDs included: AIC = 2k − 2 loglik
    n_obs: ArrayLike  # BIC = k ln(n_obs) − 2 loglik
    estimates: Mapping[str, Estimate]
    status: ArrayLike = OK  # anything else names a failure
    data_model: str = "observed"  # which observations were used; only fits that share it are compared
    extras: Mapping[str, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True)
class LookAlike:
    """A column that a user may have meant as an input. If `fwsim fit` leaves one unused, it warns."""

    option: str  # the field of `table_options` that would take it
    heading: str  # a pattern for the heading's first words, in lower case with single spaces: "trial length|hours"
    meaning: str  # follows "If it": "is the length of each trial"
    remedy: str = ""  # in place of "name it with --option"
    must_vary: bool = False  # a column with one value is then harmless
    needs_numbers: bool = False  # a column of words is then harmless


@dataclass(frozen=True)
class Effect:
    """Something that a test can detect, and that is no one parameter. `truth_with({name: 0})` takes it away."""

    column: str  # of the test's p-value
    setting: str  # what a config needs under `fit` for that column to be recorded
    lacking_in: Sequence[str]  # the candidates in which there is no such effect


class _ForStudies(Generic[Scenario, Fitting]):
    """Optional members that shape a study's columns, checks and speed."""

    criterion: ClassVar[Criterion | None] = "AICc"
    """The criterion behind `delta` and `weight`, and the printed tables. None if candidates are not ranked."""
    revision: ClassVar[int] = 1
    """Raise it when the same config starts to give other numbers, so that old and new are never mixed."""
    fits_are_random: ClassVar[bool] = False
    """True for samplers and particle filters, whose fits on two machines agree only within Monte Carlo error."""
    libraries: ClassVar[Sequence[str]] = ()
    """Further packages that the numbers depend on. Studies record their versions."""
    chunk_size: ClassVar[int] = 500
    """Replicates in a unit of work, which should take seconds to minutes."""
    observation_settings: frozenset[str] = frozenset()
    """Scenarios that differ only in these are passed to `simulate_together` in one call."""
    extra_columns: ClassVar[Mapping[str, type]] = {}
    """The names in `Fits.extras`, each `int`, `float` or `str`."""
    candidate_classes: ClassVar[Mapping[str, str]] = {}
    """Each candidate's class, if they fall into classes. Summaries then give each class's rate too.
    A candidate called `name + term` is in the class of `name`."""

    def revision_for(self, settings: Scenario, fitting: Fitting) -> int:
        """Override when a change moves only some scenarios' numbers, so that stored fits of the others stay current."""
        return self.revision

    def slower_equivalent(self, settings: Scenario) -> Scenario | None:
        """The same scenario by a slower method, if there is one. A study stored from it is upgraded, not refused."""
        return None

    def outcomes(self, settings: Scenario, fitting: Fitting) -> Mapping[str, str]:
        """Further numbers in `Fits.extras`, each with an axis label. Summaries give their means over replicates."""
        return {}

    def meaning(self, name: str) -> Meaning | None:
        """The name in words and the unit of one of `parameters`, which lists derived quantities too."""
        return None

    def why_bound_is_usual(self, name: str) -> str:
        """Say why it does no harm that this parameter often ends on a bound, or is not identified. Empty if it does.

        Findings then call that usual, and give this reason, which must be whole sentences. Parameters that have the
        same reason are spoken of together.
        """
        return ""

    def unused_settings(self, settings: Scenario, fitting: Fitting) -> set[str]:
        """Name the settings with no effect here. Reports leave them out, and an axis of them gets a warning."""
        return set()

    def methods(self, fitting: Fitting) -> str:
        """A few sentences for a report's methods paragraph, on how data are simulated and fitted."""
        return ""

    def plot_simulated(self, figure: Canvas, data: Any) -> str | None:
        """Draw a batch of one simulated data set for a report, and return what a caption should say of it.

        With None, the report draws each column that `write` gives against the first, which suits a time series.
        """
        return None

    def fitting_in(self, settings: Scenario, fitting: Fitting) -> Fitting:
        """Settle the fit settings whose defaults depend on the scenario. A second call must change nothing."""
        return fitting

    def check(self, settings: Scenario, fitting: Fitting) -> None:
        """Raise `SettingError` if this scenario cannot be fitted. Called for every scenario, so be quick."""

    def try_out(self, settings: Scenario, seed: int) -> None:
        """Raise `SettingError` if a short trial shows that the study would never finish."""

    def cautions(self, settings: Scenario, seed: int) -> Iterable[str]:
        """Warnings that a scenario can run but makes no sense. They are given before a run, and with its findings."""
        return ()

    def cautions_on_fitting(self, settings: Scenario, fitting: Fitting) -> Iterable[str]:
        """Give the warnings that depend on how the scenario is fitted."""
        return ()

    def warm_up(self, settings: Scenario, fitting: Fitting) -> None:
        """Compile what a run needs. Called once, before any worker starts."""

    def batch_size(self, settings: Scenario) -> int:
        """How many of this scenario's data sets fit in memory at once."""
        return self.chunk_size

    def chunks_in_a_batch(self, settings: Scenario, fitting: Fitting) -> int:
        """Above 1 if a large study is quicker with several whole chunks in a batch, and they fit in memory."""
        return 1


class _ForDesigns(Generic[Scenario, Fitting, Data]):
    """Optional members for `fwsim design`."""

    detectable: ClassVar[Mapping[str, Effect]] = {}
    """What --detect can ask for by name, besides the parameters."""
    layouts: ClassVar[Mapping[str, type[Layouts]]] = {}
    """The settings whose lists --choose can choose."""

    def join(self, batches: Sequence[Data]) -> Data | None:
        """Simulated batches of one scenario, under several truths, as one. None if they are to be fitted apart."""
        return None

    def joining_key(self, settings: Scenario) -> Hashable | None:
        """Scenarios with the same key, other than None, may have their batches joined too."""
        return None

    def share_of_steps(self, settings: Scenario, key: str) -> float:
        """Give the share of time steps in which a priced setting is paid for."""
        return 1.0

    def search_bounds(self, settings: Scenario, fitting: Fitting) -> Mapping[str, tuple[float, float]]:
        """Give each parameter's bounds. An interval that reaches one is not taken to rule out what lies beyond it."""
        return {}

    def truth_with(self, settings: Scenario, parameters: Mapping[str, float]) -> Mapping[str, Any]:
        """Give the changes of settings that make these values true, to count false positives. Empty if none can."""
        if parameters.keys() <= type(settings).model_fields.keys():
            return parameters
        return {}


class _ForTables:
    """Optional members for `fwsim fit`: its `TableFit`, and what must be known before there is a table."""

    table_fit: ClassVar[type[TableFit[Any, Any]] | None] = None
    """How a user's table is read, fitted and described."""
    table_options: type[Settings] = Settings
    """The options of `fwsim fit`. Each field becomes one, with its docstring as the help."""
    usual_sheet: ClassVar[str | None] = None
    """A pattern for the title of the sheet that holds the main table, in a workbook of several."""

    def expected_columns(self, options: Any) -> Sequence[str]:
        """Names that help to find the header row beneath a title."""
        return ()

    def look_alikes(self, options: Any) -> Iterable[LookAlike]:
        """Describe the columns to warn of if unused. By default, those named after an option that takes a column."""
        return ()


class Model(_ForStudies[Scenario, Fitting], _ForDesigns[Scenario, Fitting, Data], _ForTables, Hooks, ABC):
    """Subclasses take no constructor arguments, and keep no state between calls."""

    settings: type[Scenario]
    """The keys under `simulate` and `grid` in a config."""
    fit_settings: type[Fitting]
    """The keys under `fit`."""

    @abstractmethod
    def simulate(self, settings: Scenario, seed: int, replicates: range) -> Simulated[Data]:
        """Simulate a batch. A replicate's data must depend on the settings, the seed and its own number alone."""

    @abstractmethod
    def fit(self, data: Data, fitting: Fitting) -> Iterable[Fits]:
        """Fit every candidate to every data set. Report a failure in `Fits.status`; do not raise."""

    @abstractmethod
    def truth(self, settings: Scenario) -> Truth:
        """Name the candidate that generates this scenario's data, with its true parameters."""

    @abstractmethod
    def parameters(self, settings: Scenario, fitting: Fitting) -> Sequence[str]:
        """Every parameter that any candidate estimates."""

    @abstractmethod
    def write(self, data: Data) -> Iterable[Mapping[str, ArrayLike]]:
        """The columns of each data set, in the form that `table_fit` reads with its default options."""

    # Optional members, whose defaults are built from those above.

    def simulate_together(
        self, scenarios: Sequence[Scenario], seed: int, replicates: range
    ) -> Iterator[Simulated[Data]]:
        """Override to share work among scenarios that differ only in `observation_settings`."""
        return (self.simulate(settings, seed, replicates) for settings in scenarios)

    def truth_as_fitted(self, settings: Scenario, fitting: Fitting) -> Truth:
        """What studies and designs judge fits by. Override if the fit settings decide which candidate stands for it."""
        return self.truth(settings)

    def simplest_truth(self, settings: Scenario, fitting: Fitting) -> Mapping[str, Any]:
        """The changes of settings that make the simplest candidate true, for a design to count false positives.

        By default, the setting that names the generating candidate takes the first of `fitting.candidates`.
        """
        true, candidates = self.truth(settings).candidate, getattr(fitting, "candidates", None)
        return {key: candidates[0] for key, value in settings if candidates and value == true}

    def declare(self, settings: Scenario, fitting: Fitting) -> Declaration:
        """What a design must know of the parameters and candidates. The default goes by the usual names."""
        return Declaration.usual(self.parameters(settings, fitting), fitting)


class WrittenModel(Model[Scenario, Fitting, Data]):
    """A model that is made from a user's text, and so is known by what it says and not by a name."""

    stored: Mapping[str, Any]
    """All that it says, in a standard form. Given as a config's `model`, this makes the same model."""
    file: Path | None
    """None if it is written in a config."""
