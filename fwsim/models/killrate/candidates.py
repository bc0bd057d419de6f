"""Which candidates a set of columns, a likelihood and a sample size allow."""

from dataclasses import dataclass

from fwsim.models.killrate.responses import RESPONSES, Response
from fwsim.models.settings import SettingError


@dataclass(frozen=True)
class Layout:
    likelihood: str
    prey: int
    has_other_prey: bool
    has_predator: bool

    def obstacle(self, response: Response) -> str | None:
        if self.likelihood == "binomial" and (response.is_inverse or not response.theta):
            return "has no form for feeding trials, which take the linear, hyperbolic and sigmoidal candidates"
        if response.is_inverse and self.prey > 1:
            return "has no joint form: it takes one prey, and the density of the other prey"
        if response.is_inverse and not self.has_other_prey:
            return "needs the density of the other prey"
        if response.uses_predator and not self.has_predator:
            return "needs the density of the predator"
        return None

    def choose(self, names: list[str] | None) -> list[Response]:
        """The named candidates. No names, or `all`, mean every one that can be fitted."""
        if names is None or len(names) == len(RESPONSES):
            return [response for response in RESPONSES.values() if not self.obstacle(response)]
        for name in names:
            if obstacle := self.obstacle(RESPONSES[name]):
                raise SettingError("candidates", f"{name} {obstacle}. Leave it out, or give the data that it needs.")
        return [RESPONSES[name] for name in names]

    def k(self, response: Response) -> int:
        """Least squares also estimates a residual SD for each prey."""
        return len(response.parameters(self.prey)) + self.prey * (self.likelihood == "least_squares")

    def fewest_rows(self, response: Response) -> int:
        """Enough to define AICc."""
        for_aicc = (self.k(response) + 1) // self.prey + 1
        if self.likelihood != "least_squares" or not response.saturates:
            return for_aicc
        # With fewer, the parameters of all the prey could match one prey exactly, for an unbounded likelihood.
        return max(for_aicc, 2 + self.prey * (2 if response.slots[2] else 1))
