"""What an import has to tell the user."""

from ..errors import some

MOST_WARNINGS = 10
SHARED = ("assumed", "not used")


class Notes:
    """The import report, warnings, and the elements that cannot be imported."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.refusals: list[str] = []
        self._report: dict[tuple[str, str], dict[str, None]] = {}

    def report(self, element: str, treatment: str, detail: str) -> None:
        """Record that an element was 'ignored', 'held fixed', 'converted' and so on."""
        self._report.setdefault((treatment, detail), {})[element] = None

    def warn(self, message: str) -> None:
        """Pass a warning on to the user."""
        if len(self.warnings) < MOST_WARNINGS:
            self.warnings.append(message)
        else:
            self.report(message, "warning", "beyond those that were shown")

    def leave_out(self, element: str, what: str) -> None:
        """Report something that an OPF in the home tool would use, and warn of it once."""
        if ("not used", what) not in self._report:
            self.warn(f"not used, for {element} and any others in import_report: {what}")
        self.report(element, "not used", what)

    def refuse(self, element: str, reason: str) -> None:
        """Record an element that affects the answer and cannot be modelled."""
        self.refusals.append(f"{element} is not supported: {reason}")

    def rows(self) -> list[tuple[str, str, str]]:
        """The report: a row for each element, but one for all that share a small matter."""
        return [
            (element, treatment, detail)
            for (treatment, detail), elements in self._report.items()
            for element in ([some(elements)] if treatment in SHARED else elements)
        ]
