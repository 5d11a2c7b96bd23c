import os
import subprocess
import sys

import pytest

from tests.shared import ROOT


@pytest.mark.parametrize("checks", ["quick", pytest.param("rest", marks=pytest.mark.slow)])
def test_both_backends_on_meshes(checks):
    words = [sys.executable, "-W", "error::UserWarning", "-m", "tests.distributed.meshes", checks]
    subprocess.run(words, check=True, cwd=ROOT, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"})
