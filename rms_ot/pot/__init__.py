"""POT's exact solvers, with POT's signatures. Import these names from ``rms_ot`` itself.

POT and torch are imported only by calls that need them.
"""

from rms_ot.pot._dist import dist, unif
from rms_ot.pot._emd import emd, emd2, emd2_lazy
from rms_ot.pot._sample import solve_sample
from rms_ot.pot.patch.switch import patch_pot, unpatch_pot

__all__ = ["dist", "emd", "emd2", "emd2_lazy", "patch_pot", "solve_sample", "unif", "unpatch_pot"]
