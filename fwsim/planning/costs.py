"""What each plan costs, and which axes of the grid are there to be bought."""

from fwsim.study.config import Study
from fwsim.study.config.grid import Scenario
from fwsim.study.config.prices import FIXED, STEP, Prices


class Costs:
    def __init__(self, study: Study, prices: Prices, axis: str) -> None:
        """`axis` counts the steps. Its own name can stand for `step`."""
        self._study, self._prices, self._axis = study, prices, axis
        self.chosen_axes = [each for each in dict.fromkeys([*study.axes, axis]) if each == axis or each in prices]
        self.fixed = prices.per_unit.get(FIXED, 0.0)
        if (STEP in prices) == (axis in prices) or axis in prices.per_level:
            message = f"give one price for a time step, which is one unit of {axis}, as in `{STEP}: 1000`."
            raise study.document.error(("cost",), message)
        for name, levels in study.axes.items():
            if name not in self.chosen_axes and len(levels) > 1 and name in study.model.observation_settings:
                message = f"the axis {name} has no price. Give that of one unit within a step, or one for each level."
                raise study.document.error(("cost",), message)

    def of(self, own: Scenario, data_model: str) -> float:
        """A plan does not pay for data that it leaves unused."""
        model, prices = self._study.model, self._prices
        unused, step = self._study.unused_settings(own, data_model), 0.0
        for key, price in prices.per_unit.items():
            if key in (STEP, self._axis):
                step += price
            elif key != FIXED and key not in unused:
                units = getattr(own.settings, key)
                if key in model.layouts:
                    units = model.layouts[key].mean_amount(own.settings)
                if not isinstance(units, int | float):
                    message = "it is priced by the unit, but is not set to a number. Set it, or price each level."
                    raise self._study.document.error(("cost", key), message)
                step += price * units * model.share_of_steps(own.settings, key)
        for key, by_level in prices.per_level.items():
            step += 0 if key in unused else by_level[own.levels[key]] * model.share_of_steps(own.settings, key)
        return self.fixed + step * float(own.levels[self._axis])
