"""What a study asks of a Slurm cluster: the `cluster` block of a config, and the options of `fwsim submit`."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from fwsim.models.settings import ONE_OR_MORE, Settings, Whole


def _minutes(value: Any) -> int:
    """Slurm's own forms, in which 10:30 is minutes and seconds, or a number with a unit."""
    text = str(value).strip().lower()
    if found := re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(m|min|h|d)?", text):
        return math.ceil(float(found[1]) * {"h": 60, "d": 1440}.get(found[2], 1))
    if found := re.fullmatch(r"(\d{1,9})-(\d{1,9})(?::(\d+))?(?::(\d+))?|()(?:(\d{1,9}):)?(\d{1,9}):(\d\d?)", text):
        parts = found.groups()[:4] if found[1] else found.groups()[4:]
        days, hours, minutes, seconds = (int(part or 0) for part in parts)
        return math.ceil(1440 * days + 60 * hours + minutes + seconds / 60)
    raise ValueError(f"{value!r} is not a time. Write minutes, 2h, HH:MM:SS or D-HH:MM:SS")


def _long_enough(minutes: int) -> int:
    # A task is warned 90 seconds before its limit, and needs time to work before that.
    if minutes < 5:
        raise ValueError("a task needs at least 5 minutes. To Slurm, 1:30 is 90 seconds, and 1:30:00 is 90 minutes")
    return minutes


def _memory(value: Any) -> str:
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([MGT])?(?:I?B)?", str(value).strip().upper())
    megabytes = math.ceil(float(found[1]) * 1024 ** "MGT".index(found[2] or "M")) if found else 0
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
        return self.memory or f"{1024 * (self.cpus + 1)}M"
