"""The manual's Python for mmgsim runs as it is written."""

import re
import subprocess
import sys

import pytest
from conftest import PATIENCE_SECONDS, ROOT, examples

PAGES = [path.relative_to(ROOT).as_posix() for path in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))]]
# These call nothing of mmgsim's, and need files that only a commercial tool exports. So no test runs them.
OF_OTHER_TOOLS = {"from_cyme.py"}


@pytest.mark.parametrize("page", [page for page in PAGES if "page.py" in examples(page)])
def test_a_pages_examples_run(page):
    subprocess.run([sys.executable, "-c", examples(page)["page.py"]], check=True, timeout=PATIENCE_SECONDS)


def test_the_programs_that_need_company_are_those_with_tests_of_their_own():
    programs = {name for page in PAGES for name in examples(page)}
    assert programs - OF_OTHER_TOOLS == {"page.py", "controller.py", "grid.py", "ems.py", "plant.py", "feeder.py"}


@pytest.mark.parametrize("script", ["rule.py", "mpc.py"])
def test_an_example_controller_runs_by_itself(script):
    subprocess.run([sys.executable, ROOT / "examples/controllers" / script], check=True, timeout=PATIENCE_SECONDS)


def test_no_page_installs_mmgsim_from_an_index():
    installing = re.compile(r"""(install|add)( +-\S+)* +["']?mmgsim\b(?![-/])""")
    assert [page for page in PAGES if installing.search((ROOT / page).read_text())] == []
