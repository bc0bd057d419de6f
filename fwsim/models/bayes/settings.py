"""The sampler's config keys and options."""

from typing import Annotated

from pydantic import Field

from fwsim.models.settings import Settings, Whole

Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Steps = Annotated[Whole, Field(ge=50, le=100_000)]


class Sampling(Settings):
    chains: Whole = Field(4, ge=2, le=16)
    """Markov chains, run one after another."""
    warmup: Steps = 1000
    """Steps in which each chain tunes itself. They are not kept."""
    draws: Steps = 2000
    """Draws kept from each chain."""
    target_accept: float = Field(0.9, ge=0.5, lt=1)
    """The acceptance rate to tune for. Nearer to 1 is slower, with fewer divergences."""

    def describe(self) -> str:
        return (
            f"Posteriors were sampled with NumPyro's No-U-Turn sampler, in {self.chains} chains of {self.draws:,} "
            f"draws after {self.warmup:,} of warm-up. Estimates are medians, with central 95% intervals."
        )
