"""Results in a notebook: what `cosim.studies.result.Result` shows."""

from cosim.report.notebook.figures import figure
from cosim.report.notebook.frames import frame
from cosim.report.notebook.overviews import html_view, one_line

__all__ = ["figure", "frame", "html_view", "one_line"]
