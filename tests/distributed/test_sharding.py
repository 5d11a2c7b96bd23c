import os
import subprocess
import sys

from tests.shared import ROOT

SCRIPT = """
import jax, majax, numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tests.distributed import cases

energy = majax.build(*cases.problem(0, num_gates=20), majax.Truncation(max_length=4))
rows = cases.angles(energy, 8)
by_row = NamedSharding(Mesh(np.array(jax.devices()), "rows"), PartitionSpec("rows"))
results = jax.jit(jax.vmap(jax.value_and_grad(energy.lower("xla"))))(jax.device_put(rows, by_row))
assert [len(shard.data) for result in results for shard in result.addressable_shards] == [2] * 8
cases.assert_close(results, energy.value_and_grad(rows))
"""


def test_the_xla_graph_is_sharded_over_the_batch():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, cwd=ROOT, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"})
