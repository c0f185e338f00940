"""The workbench as a user meets it, in headless Chromium."""

import re
import shlex

import openpyxl
from playwright.sync_api import expect

import maintlab

MARKUP = "<img src=x onerror=alert(1)>"


def press(page, name, role="button"):
    page.get_by_role(role, name=name).first.click()


def reach(page, step):
    """Wait for a screen, or fail at once with the trouble that came instead."""
    page.locator(f"#view[data-place$='/{step}'], #trouble p").first.wait_for()
    assert page.locator("#trouble").inner_text() == ""


def run_its_commands(page, cli, *more):
    *earlier, last = (shlex.split(line)[1:] for line in page.locator("pre").inner_text().splitlines())
    assert all(cli(*words).status == 0 for words in earlier)
    return cli(*last, *more)


def assert_same_figures(page, report):
    """The lead and the headlines of the screen stand word for word in the command line's report."""
    shown = page.locator(".lead p, .figures b").all_inner_texts()
    text = page.evaluate(
        "html => new DOMParser().parseFromString(html, 'text/html').body.textContent",
        re.sub(r"(?s)<script>.*?</script>|<style>.*?</style>| style=\"[^\"]*\"", "", report.read_text()),
    )
    assert len(shown) >= 3 and [part for part in shown if part not in text] == []


def test_from_ontarios_spreadsheet_to_a_downloaded_programme(shared_data, page, cli, tmp_path, monkeypatch):
    page.locator("input[type=file]").set_input_files(shared_data / "ontario_bridges.csv")
    expect(page.get_by_role("button", name="Inspection grades", exact=True)).to_have_attribute("aria-pressed", "true")
    press(page, "Next: learn how the assets wear")
    reach(page, "costs")
    costs = page.locator("section", has_text="The costs in a draft").locator("input[type=number]")
    for entry in costs.all():
        entry.fill(str(10 * float(entry.input_value())))
    page.get_by_label("These costs are mine").check()
    page.get_by_label("Budget for work").fill("5000000")
    press(page, "Get the answer")
    reach(page, "answer")
    with page.expect_download() as download:
        press(page, "Programme (Excel)", "link")
    download.value.save_as(tmp_path / "downloaded.xlsx")

    monkeypatch.chdir(tmp_path / "folder")
    work = run_its_commands(page, cli, "--json").json["programme"]["work"]
    assert_same_figures(page, tmp_path / "folder" / "plan" / "report.html")
    _, *rows = openpyxl.load_workbook(tmp_path / "downloaded.xlsx")["Programme"].values
    assert [row[:2] for row in rows] == [(job["asset"], job["action"]) for job in work]
    assert 2_500_000 < sum(job["cost"] for job in work) <= 5_000_000


def test_each_other_kind_gets_the_command_lines_figures(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "folder")
    kinds = {"Bearings": "Lifetimes", "Engines": "Failure log", "Pumps": "Sensor histories", "Pipes": "Measured wear"}
    for example, kind in kinds.items():
        press(page, "maintlab", "link")
        press(page, example)
        expect(page.get_by_role("button", name=kind, exact=True)).to_have_attribute("aria-pressed", "true")
        press(page, "Next: costs and limits", "link")
        press(page, "Get the answer")
        reach(page, "answer")
        assert run_its_commands(page, cli, "--report", "same.html").status == 0
        assert_same_figures(page, tmp_path / "folder" / "same.html")
        press(page, "Fleet", "link")
        expect(page.locator("#found")).to_contain_text("1 to ")


def test_trials_by_keyboard_and_by_click_outlast_a_reload(page, answered_example, tmp_path):
    file = answered_example("culverts", tmp_path / "folder")
    page.reload()
    press(page, file, "link")
    press(page, "What if", "link")
    cost = page.locator("#results .figures b").first
    expect(page.locator("#results")).to_have_attribute("data-drawn", "{}")
    before = cost.inner_text()
    page.get_by_label("Survey every").press("ArrowLeft")
    expect(cost).not_to_have_text(before)
    after = cost.inner_text()
    page.get_by_label("Name of the scenario").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_role("columnheader", name=MARKUP)).to_be_visible()
    page.reload()
    expect(cost).to_have_text(after)

    star = (
        page.get_by_role("img", name="Cost against risk").locator(".scatterlayer .trace").nth(1).locator(".point").last
    )
    star.scroll_into_view_if_needed()
    star.click(force=True)
    expect(page.locator("#saved")).to_contain_text("Saved in")
    assert maintlab.load_study(tmp_path / "folder" / file).parameters["reline_at"] != []

    press(page, "Fleet", "link")
    page.get_by_label("Search").fill("C123")
    expect(page.locator("#found")).to_have_text("1 to 1 of 1")
    page.get_by_role("button", name="C123").press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("Its records")
    page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="C123")).to_be_focused()


def test_a_question_has_buttons_and_users_text_stays_text(page):
    rows = "".join(f"{MARKUP}{i % 3},{i + 1:02}/{(i + 3) % 12 + 1:02}/2020,failure\n" for i in range(12))
    table = {"name": "log & co.csv", "mimeType": "text/csv", "buffer": f"unit,date,event\n{rows}".encode()}
    page.locator("input[type=file]").set_input_files(table)
    press(page, "Day first")
    expect(page.get_by_role("button", name="Forget dates")).to_be_visible()
    expect(page.get_by_role("cell", name=f"{MARKUP}0").first).to_be_visible()
    assert page.locator("img").count() == 0
