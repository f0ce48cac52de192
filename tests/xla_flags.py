"""XLA's flags for quick compilation. One that it does not know ends the process without a word."""

import functools
import os
import subprocess
import sys

_PROBE = "from scorefit.runtime.xla_hints import accepted; print(*accepted())"
_WANTED = {
    "xla_backend_optimization_level": "0",
    "xla_cpu_use_fusion_emitters": "false",
    "xla_cpu_parallel_codegen_split_count": "1",
}


@functools.cache
def quick_flags():
    """Flags are read before anything is compiled, so another process must find the known ones.

    With SCOREFIT_TEST_FLAGS set to nothing there are none, and XLA optimises as it does for users.
    """
    if "SCOREFIT_TEST_FLAGS" not in os.environ:
        known = subprocess.check_output([sys.executable, "-c", _PROBE], text=True).split()
        flags = [f"--{name}={value}" for name, value in _WANTED.items() if name in known]
        os.environ["SCOREFIT_TEST_FLAGS"] = " ".join(flags)
    return os.environ["SCOREFIT_TEST_FLAGS"]
