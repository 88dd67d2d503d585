"""Brute-force checks of adversarial problems. Arguments: FIRST STOP LARGEST."""

import sys
import traceback
import warnings

import rms_ot
from tests.multiscale.adversary import problem
from tests.oracles import check_proof


def check_seed(seed, largest):
    """Check one problem. Return whether its gap was proved; if not, the solver must have warned."""
    arguments, eps = problem(seed, largest), (0.0, 0.0, 0.01, 0.5)[seed % 4]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", rms_ot.AccuracyWarning)
        result = rms_ot.solve(*arguments, eps=eps, threads=1)
    check_proof(result, *arguments, eps=None if caught else eps)
    return not caught


if __name__ == "__main__":
    first, stop, largest = map(int, sys.argv[1:])
    failed, warned = [], []
    for seed in range(first, stop):
        try:
            if not check_seed(seed, largest):
                warned.append(seed)
        except Exception:
            failed.append(seed)
            print(seed, traceback.format_exc(limit=-1), flush=True)
    print(f"{len(failed)} failed; {len(warned)} warned of their gap, such as {warned[:20]}")
    sys.exit(bool(failed))
