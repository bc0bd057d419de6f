"""The environment that jobs are sent from, and that they run in.

sbatch lets its SBATCH_ variables override a script (see INPUT ENVIRONMENT VARIABLES in its manual). So those for what
fwsim sets, or that would keep a job from starting, are withheld from it. The rest are the site's or the user's
defaults, and stand.
"""

import contextlib
import logging
import os
import shlex
from collections.abc import Iterable, Iterator

from fwsim.tables.sheet import listed

log = logging.getLogger(__name__)

# These say how to reach the cluster, or are defaults. Other SLURM_ variables describe an allocation.
_PASSED_ON = ("SLURM_CONF", "SLURM_JWT", "SLURM_CLUSTERS", "SLURM_UMASK", "SBATCH_")
_FILES = ("ERROR", "INPUT", "OPEN_MODE", "OUTPUT")
_COURSE = ("ARRAY_INX", "JOB_NAME", "NO_REQUEUE", "SIGNAL", "TIMELIMIT", "WAIT")
_SIZE = ("CPUS_PER_GPU", "MEM_PER_CPU", "MEM_PER_GPU", "MEM_PER_NODE", "TRES_PER_TASK")
_SURROUNDINGS = ("CONTAINER", "CONTAINER_ID", "EXPORT", "GET_USER_ENV")  # a job runs this Python, with this model
_FOR_FINDING_CODE = ("PYTHONPATH", "LD_LIBRARY_PATH")


@contextlib.contextmanager
def for_sbatch(chosen: Iterable[str]) -> Iterator[None]:
    """`chosen` names the further options that the script sets, such as partition."""
    from submitit.helpers import clean_env

    withheld = {f"SBATCH_{key.upper()}" for key in (*_FILES, *_COURSE, *_SIZE, *_SURROUNDINGS, *chosen)}
    if overridden := sorted(withheld.intersection(os.environ)):
        log.info("Not applied to these jobs, for which fwsim has its own settings: %s.", listed(overridden, 20))
    kept = {key: value for key, value in os.environ.items() if key.startswith(_PASSED_ON) and key not in withheld}
    with clean_env():
        os.environ.update(kept)
        yield


def opening_lines() -> list[str]:
    """For a site that empties every job's environment whatever is asked, as a wrapper round sbatch can."""
    return [f"export {name}={shlex.quote(os.environ[name])}" for name in _FOR_FINDING_CODE if name in os.environ]


def step_options(cpus: int) -> list[str]:
    """srun would inherit --export=NONE, and lose what the script has set up. From 22.05 it inherits no CPUs."""
    return ["--export=ALL", f"--cpus-per-task={cpus}"]
