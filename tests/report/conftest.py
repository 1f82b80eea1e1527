import html
import re

import pytest

from tnep_pp import report


@pytest.fixture
def read(tmp_path):
    """The text of each section of the report."""

    def sections(n, plan, **options):
        page = report.write_report(n, plan, tmp_path / "report.html", **options).read_text(encoding="utf-8")
        found = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
        return {
            name: " ".join(html.unescape(re.sub("<[^>]*>", " ", re.sub("</?span>", "", body))).split())
            for name, body in found
        }

    return sections
