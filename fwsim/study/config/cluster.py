"""What a study asks of a Slurm cluster: the `cluster` block of a config, and the options of `fwsim submit`."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from fwsim.models.settings import ONE_OR_MORE, Settings, Whole

_MINUTES_IN = {"d": 1440, "h": 60, "m": 1, "min": 1, None: 1}
_MEGABYTES_IN = {"T": 1024**2, "G": 1024, "M": 1, None: 1}
_SLURM_TIMES = (
    re.compile(r"(?P<days>\d{1,9})-(?P<hours>\d{1,9})(?::(?P<minutes>\d+))?(?::(?P<seconds>\d+))?"),
    re.compile(r"(?:(?P<hours>\d{1,9}):)?(?P<minutes>\d{1,9}):(?P<seconds>\d\d?)"),
)


def _minutes(value: Any) -> int:
    """Read a number with a unit, such as 2h, or one of Slurm's own forms, in which 10:30 is minutes and seconds."""
    text = str(value).strip().lower()
    if found := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(m|min|h|d)?", text):
        amount, unit = found.groups()
        return math.ceil(float(amount) * _MINUTES_IN[unit])
    for form in _SLURM_TIMES:
        if found := form.fullmatch(text):
            parts = found.groupdict()
            days, hours, minutes, seconds = (
                int(parts.get(key) or 0) for key in ("days", "hours", "minutes", "seconds")
            )
            return math.ceil(1440 * days + 60 * hours + minutes + seconds / 60)
    raise ValueError(f"{value!r} is not a time. Write minutes, 2h, HH:MM:SS or D-HH:MM:SS")


def _long_enough(minutes: int) -> int:
    # A task is warned 90 seconds before its limit, and needs time to work before that.
    if minutes < 5:
        raise ValueError("a task needs at least 5 minutes. To Slurm, 1:30 is 90 seconds, and 1:30:00 is 90 minutes")
    return minutes


def _memory(value: Any) -> str:
    """Read an amount such as 4G, and write it in megabytes for Slurm."""
    megabytes = 0
    if found := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([MGT])?(?:I?B)?", str(value).strip().upper()):
        amount, unit = found.groups()
        megabytes = math.ceil(float(amount) * _MEGABYTES_IN[unit])
    if megabytes < 100:
        raise ValueError(f"{value!r} is not enough memory. Write an amount with its unit, such as 4G or 1500M")
    return f"{megabytes}M"


def _slurm_name(value: str) -> str:
    # These go into #SBATCH lines, where Slurm's quoting is not the shell's.
    if not re.fullmatch(r"\w[\w.,:@+/-]*", value):
        raise ValueError(f"{value!r} is not a Slurm name. Use letters, digits and . , : @ + / - _")
    return value


_Name = Annotated[str, AfterValidator(_slurm_name)]


class Cluster(Settings):
    partition: _Name | None = None
    account: _Name | None = None
    qos: _Name | None = None
    time: Annotated[int, BeforeValidator(_minutes), AfterValidator(_long_enough)] = 60
    memory: Annotated[str, BeforeValidator(_memory)] | None = None
    cpus: Whole = Field(1, ge=1, le=1024)
    tasks: Whole = Field(20, ge=1, le=10_000)
    setup: Annotated[list[str], ONE_OR_MORE] = []

    @property
    def task_memory(self) -> str:
        """The memory that was asked for, or else 1 GB for each CPU and 1 GB more."""
        return self.memory or f"{1024 * (self.cpus + 1)}M"
