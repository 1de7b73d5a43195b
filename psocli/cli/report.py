from psocli.cli import shared, streams
from psocli.store import files
from psocli.store.folder import find
from psocli.views.formatting import printable

EXAMPLE = "pso report runs/beam"
REPORT = "report.html"


def report(path: shared.Folder = None) -> None:
    """Write report.html in the run folder, finished or not."""
    folder = find(path)
    from psocli.views.report.sections import report_page

    text = report_page(folder)
    with files.explaining(folder.path):
        files.replace(folder.path / REPORT, text.encode())
    streams.emit(printable(f"{folder.path / REPORT}\n"))
