"""Giving an answer the types and gradients that POT gives it."""

from typing import Any

from rms_ot.pot._libraries import NUMPY, TORCH, Library
from rms_ot.pot.outputs.arrays import ArrayOutput
from rms_ot.pot.outputs.foreign import ForeignOutput


def output_for(library: Library, *arguments: Any) -> ArrayOutput:
    """POT's rule: outputs are like the first argument that is a non-empty array."""
    template = None
    for value in arguments:
        if library.owns(value):
            template = value
            if len(value):
                break
    if library is NUMPY:
        return ArrayOutput(template)
    if library is TORCH:
        from rms_ot.pot.outputs.tensors import TensorOutput

        return TensorOutput(template)
    return ForeignOutput(library.nx, template)
