"""What each plan costs, and which axes of the grid are there to be bought."""

from fwsim.study.config import Study
from fwsim.study.config.grid import Scenario
from fwsim.study.config.prices import FIXED, STEP, Prices


class Costs:
    """Prices the plans of one study. `axis` counts their time steps, and its name can stand for the price `step`."""

    def __init__(self, study: Study, prices: Prices, axis: str) -> None:
        self._study, self._prices, self._axis = study, prices, axis
        self.chosen_axes = [name for name in dict.fromkeys([*study.axes, axis]) if name == axis or name in prices]
        self.fixed = prices.per_unit.get(FIXED, 0.0)
        step_prices = [key for key in (STEP, axis) if key in prices]
        if len(step_prices) != 1 or axis in prices.per_level:
            message = f"give one price for a time step, which is one unit of {axis}, as in `{STEP}: 1000`."
            raise study.document.error(("cost",), message)
        for name, levels in study.axes.items():
            if name not in self.chosen_axes and len(levels) > 1 and name in study.model.observation_settings:
                message = f"the axis {name} has no price. Give that of one unit within a step, or one for each level."
                raise study.document.error(("cost",), message)

    def of(self, scenario: Scenario, data_model: str) -> float:
        """Return the cost of a plan. It does not pay for data that its data model leaves unused."""
        model = self._study.model
        unused = self._study.unused_settings(scenario, data_model)
        per_step = 0.0
        for key, price in self._prices.per_unit.items():
            if key in (STEP, self._axis):
                per_step += price
            elif key != FIXED and key not in unused:
                per_step += price * self._units_in_a_step(scenario, key) * model.share_of_steps(scenario.settings, key)
        for key, by_level in self._prices.per_level.items():
            if key not in unused:
                per_step += by_level[scenario.levels[key]] * model.share_of_steps(scenario.settings, key)
        return self.fixed + per_step * float(scenario.levels[self._axis])

    def _units_in_a_step(self, scenario: Scenario, key: str) -> float:
        layouts = self._study.model.layouts
        if key in layouts:
            units = layouts[key].mean_amount(scenario.settings)
        else:
            units = getattr(scenario.settings, key)
        if not isinstance(units, int | float):
            message = "it is priced by the unit, but is not set to a number. Set it, or price each level."
            raise self._study.document.error(("cost", key), message)
        return units
