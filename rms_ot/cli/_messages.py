"""Lines for standard error."""

import sys


def printable(text: str) -> str:
    """One line, whatever control characters a file or its name put in the text."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def tell(message: str) -> None:
    """Print one line, under the command's name."""
    print(f"rms-ot: {printable(message)}", file=sys.stderr)
