"""One of two ranks. Prints the metric's value after each scenario, as JSON."""

import datetime
import json
import sys

import torch

from rms_ot.torch import Wasserstein2Metric

REAL, FAKE = torch.rand(2, 60, 2, generator=torch.Generator().manual_seed(0))


def run(rank, store):
    timeout = datetime.timedelta(seconds=60)
    torch.distributed.init_process_group("gloo", store, timeout, world_size=2, rank=rank)
    metric = Wasserstein2Metric(reset_real_features=False)
    for batch in (REAL[:45].split(20), [REAL[45:]])[rank]:
        metric.update(batch, real=True)
    metric.update((FAKE[:7], FAKE[7:40])[rank], real=False)
    values = [metric.compute().item()]
    metric.reset()
    if rank == 1:  # the other rank has no generated samples at all
        metric.update(FAKE.double(), real=False)
    values.append(metric.compute().item())
    torch.distributed.destroy_process_group()
    return values


if __name__ == "__main__":
    print(json.dumps(run(int(sys.argv[1]), sys.argv[2])))
