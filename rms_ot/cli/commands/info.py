"""``rms-ot info``: what a bug report needs."""

import json
from argparse import Namespace

from rms_ot import __version__
from rms_ot.runtime.report import environment


def execute(arguments: Namespace) -> str:
    """The versions, the processor, the threads and the store."""
    facts = {"rms_ot": __version__, **environment()}
    if arguments.json:
        return json.dumps(facts)
    width = max(map(len, facts))
    return "\n".join(f"{name:{width}}  {value}" for name, value in facts.items())
