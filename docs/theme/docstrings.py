"""For the site: the options of `solve` are put into its docstring only when it is imported."""

from typing import Any

import griffe


class LiveDocstrings(griffe.Extension):
    """Take such a docstring from the function itself."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """Called for each function that is found in the source."""
        if func.docstring and "{options}" in func.docstring.value:
            func.docstring.value = griffe.dynamic_import(func.path).__doc__
