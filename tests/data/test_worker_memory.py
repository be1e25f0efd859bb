import os
import platform
import subprocess
import sys

import pytest

COUNT_FAULTS = """
import resource, numpy
from mgamstat.base.memory import reused_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(200):
        numpy.ones(50_000)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

before = faults()
with reused_memory():
    within = faults()
print(before, within, faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="a setting of glibc's")
def test_a_dask_workers_memory_is_reused_within_a_pass_and_only_there():
    worker = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    output = subprocess.check_output([sys.executable, "-c", COUNT_FAULTS], env=worker, text=True)
    before, within, after = map(int, output.split())
    assert 20 * within < min(before, after)
