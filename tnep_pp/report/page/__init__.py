"""The HTML report."""

from tnep_pp.report.page.entry import write_report

__all__ = ["write_report"]
