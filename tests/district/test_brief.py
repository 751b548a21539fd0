"""The brief of a saved plan, as text and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import vivax_jax as vx
from tests.district import cases
from tests.district.test_plan import ODD_PLACE, ODD_POLICY
from vivax_jax.district.brief import words

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_a_browser = pytest.mark.skipif(BROWSER is None, reason="needs Chromium on the PATH")
# The brief allows no script, so another page frames it at each width and measures it.
FRAMING = """<body><script>
const found = {};
for (const width of [340, 1200]) {
  const frame = Object.assign(document.createElement("iframe"), {srcdoc: BRIEF, width, height: 800});
  frame.onload = () => {
    const page = frame.contentDocument, all = name => [...page.querySelectorAll(name)];
    found[width] = {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      pictures: all("img").map(each => each.naturalWidth),
      scripts: all("script").length,
      fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
      row: frame.contentWindow.getComputedStyle(all("tbody tr")[0]).display,
      title: all("h1")[0].innerText,
      answer: page.getElementById("answer").innerText,
    };
    document.title = JSON.stringify(found);
  };
  document.body.append(frame);
}
</script>"""


@pytest.fixture(scope="module")
def plan():
    return vx.load(cases.SAVED / "district_plan.nc")


@pytest.fixture(scope="module")
def brief(plan):
    return plan.brief()


def browse(folder, page, *options):
    (folder / "page.html").write_text(page, "utf-8")
    flags = ["--headless", "--no-first-run"]
    flags += [f"--disable-{each}" for each in ("gpu", "quic", "background-networking", "component-update", "sync")]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []  # or it will not start
    command = [BROWSER, *flags, f"--user-data-dir={folder / 'profile'}", *options, (folder / "page.html").as_uri()]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=240).stdout


def test_the_answer_comes_first_with_its_intervals_and_then_all_else_in_order(plan, brief):
    sections = re.findall(r'id="(\w+)"', brief)
    assert sections == ["answer", "fit", "policies", "years", "elimination", "haemolysis", "assumptions", "warnings"]
    answer, averted = html.unescape(brief[: brief.index('id="fit"')]), plan.summary().loc["cases_averted"]
    numbers = re.search(
        r"about ([\d,]+) episodes of vivax malaria \(95% interval ([\d,]+) to ([\d,]+)", answer
    ).groups()
    assert [float(each.replace(",", "")) for each in numbers] == pytest.approx(
        list(averted[["mean", "lower", "upper"]]), rel=0.01
    )
    for phrase in ("no clinical guidance", "on 1 August 2020", "No advice can be given for Late", "doubtful in"):
        assert phrase in answer
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r"<style>.*</style>|<[^>]*>", "", brief, flags=re.S))


def test_packages_that_cannot_be_told_apart_are_named(plan):
    changed = vx.district.Plan(plan.tree.copy(deep=True))
    group = changed.tree["options"]
    flags = group[f"column_{json.loads(group.attrs['columns']).index('like_chosen')}"].values
    flags[:] = [each == ("Quiet", "rounds") for each in plan.table("options").index]
    assert "In Quiet, the chosen package cannot be told apart from “rounds”" in changed.brief()
    assert "The chosen one costs no more." in changed.brief()
    costs = group[f"column_{json.loads(group.attrs['columns']).index('extra_cost')}"].values
    costs[flags] = plan.table("choices").loc["Quiet", "extra_cost"] - 1230
    assert re.search(r"“rounds” by the episodes that it averts. That would cost [^.]*1,230 less", changed.brief())


@pytest.mark.parametrize(
    ("value", "text"),
    [(123456, "123,000"), (12.34, "12"), (1.26, "1.3"), (0.034, "0.03"), (-0.001, "0"), (-2000, "−2,000")],
)
def test_numbers_are_rounded_for_a_reader(value, text):
    assert words.number(value) == text


@pytest.mark.slow
@needs_a_browser
def test_a_browser_shows_it_at_both_widths_with_names_as_text_and_no_network(brief, tmp_path):
    page = FRAMING.replace("BRIEF", json.dumps(brief).replace("<", r"\u003c"))
    shown = browse(tmp_path, '<meta charset="utf-8">' + page, "--virtual-time-budget=10000", "--dump-dom")
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
    assert [found[width]["row"] for width in ("340", "1200")] == ["block", "table-row"]
    for each in found.values():
        assert (each["overflow"], each["scripts"], each["fetched"]) == (0, 0, 0)
        assert len(each["pictures"]) == 3
        assert min(each["pictures"]) > 0
        assert each["title"] == "<b>Plan</b> {{ 7 * 7 }}"
        assert ODD_PLACE in each["answer"]
        assert ODD_POLICY in each["answer"]


@pytest.mark.slow
@needs_a_browser
def test_it_prints_on_a4(brief, tmp_path):
    browse(tmp_path, brief, f"--print-to-pdf={tmp_path / 'brief.pdf'}")
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", (tmp_path / "brief.pdf").read_bytes())
    assert 2 <= len(sizes) <= 8
    assert {(round(float(wide)), round(float(high))) for wide, high in sizes} == {(595, 842)}
