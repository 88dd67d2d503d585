import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def start_python(code, folder=ROOT, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, env=environment, **pipes)


def output_of(process):
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return printed.strip()


def run_python(code, folder=ROOT, **variables):
    return output_of(start_python(code, folder, **variables))
