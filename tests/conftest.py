import os

import pytest

from pyomo_dist.cli import main

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def command(capsys):
    """Run the command line, and return its exit status and everything that it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return ending.value.code, printed.out + printed.err

    return run
