"""The cache of compiled kernels, seen from new processes."""

import os
import subprocess
import sys

SCRIPT = """
import logging
logging.basicConfig(level=logging.INFO)
from fwsim.numerics.compiling import cache_root
from fwsim.numerics.vector_math import portable_exp
print(float(portable_exp(0.3)), cache_root())
"""


def start(**variables):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name} | variables
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def test_a_crowd_on_a_cold_cache_compiles_once_for_each_cpu(tmp_path):
    cpus = [{}, {"NUMBA_CPU_NAME": "generic"}] * 3
    outputs = [each.communicate() for each in [start(NUMBA_CACHE_DIR=str(tmp_path), **cpu) for cpu in cpus]]
    assert {out.split()[0] for out, _ in outputs} == {"1.3498588075760032"}
    assert sum("Compiling" in err for _, err in outputs) == 2
    assert len(list((tmp_path / "fwsim").iterdir())) == 2


def test_a_home_that_cannot_be_written_falls_back_to_a_private_folder(tmp_path):
    (tmp_path / "home").touch()  # not even root can make folders in a file
    variables = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    (first, said), (_, said_again) = start(**variables).communicate(), start(**variables).communicate()
    folder = tmp_path / f"fwsim-cache-{os.getuid()}"
    assert first.split()[1] == str(folder)
    assert ("Compiling" in said, "Compiling" in said_again) == (True, False)

    folder.chmod(0o777)
    assert start(**variables).communicate()[0].split()[1] != str(folder)


def test_an_edit_to_code_that_a_kernel_imports_from_another_folder_is_noticed(tmp_path):
    files = {
        "own/model/kernels.py": "from own.shared.terms import term\n@kernel\ndef total(x): return term(x)",
        "own/shared/terms.py": "from own.shared.constants import SLOPE\n@inline\ndef term(x): return SLOPE * x",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f"from fwsim.numerics.compiling import inline, kernel\n{text}\n")
    command = [sys.executable, "-B", "-c", "from own.model.kernels import total; print(total(10))"]
    for slope in (2, 3):
        (tmp_path / "own/shared/constants.py").write_text(f"SLOPE = {slope}\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == 10 * slope
