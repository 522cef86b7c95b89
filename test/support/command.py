"""The command line, called in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout

from estimator_nodes.tools.cli import main


def _call(words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        status = main([str(word) for word in words])
    return status, out.getvalue(), errors.getvalue()


def run(*words):
    """The JSON that a successful command printed last."""
    status, out, errors = _call(words)
    assert status == 0, errors
    return json.loads(out.splitlines()[-1])


def run_refused(*words):
    """The one message of a refused command."""
    status, out, errors = _call(words)
    assert (status, out, errors.count("error:")) == (2, "", 1), errors
    return errors
