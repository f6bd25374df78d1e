"""``rtdeconv view`` in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from rtdeconv.report import write_report
from tests.dashboard.rig import curves, dashboard, fill_in, row_of, url_of
from tests.recipes import ROOT, follow
from tests.report.visits import level_series, save_session, wave_v
from tests.support import wait_for

TOP = "click right 70dBnHL"
ODD = "s02 <img src=x onerror=alert(1)>"


def mark(page, label, wave):
    return page.locator(f".handle[aria-label*='{label}: wave {wave} ']")


def latency_of(handle):
    return float(handle.get_attribute("data-reading").split()[1])


def test_a_moved_wave_is_found_again_in_the_page_the_report_and_the_table(page, tmp_path):
    folder = save_session(tmp_path / "visits")
    write_report(folder, folder / "waves.csv")
    (folder / "report.pdf").touch()
    save_session(tmp_path / "visits", ODD, level_series())
    (tmp_path / "visits" / "torn.npz").write_bytes(b"PK\3\4")
    shutil.copy(ROOT / "tests/release/28f206f/recording.xdf", tmp_path / "visits" / "v1.xdf")
    shutil.copy(ROOT / "tests/release/28f206f/result.mat", tmp_path / "visits" / "v2.mat")
    data = {p: p.read_bytes() for p in tmp_path.rglob("*.*") if p.suffix in (".npz", ".xdf")}
    edits, five = page.locator("#edits"), mark(page, TOP, "V")

    with follow("docs/review.md", tmp_path) as recipe:
        view = recipe.start("view", "--no-browser", "--port", 0)
        page.goto(url_of(view))
        expect(page.locator("#subject")).to_have_text("4 subjects")
        expect(page.locator("#alerts")).to_contain_text("torn.npz is passed over")
        page.click("#alerts button")
        expect(page.locator("#alerts p")).to_have_count(0)
        expect(page.locator("#legend")).to_contain_text(ODD)
        assert page.locator("img").count() == 1  # the logo
        page.click("#browse [value='1']")
        expect(page.locator("#subject")).to_have_text("s01")
        expect(page.locator(".heading small").first).to_contain_text("Threshold 30 dB nHL")

        five.hover()
        automatic, box = latency_of(five), five.bounding_box()
        assert automatic == pytest.approx(1000 * wave_v(70), abs=0.1)
        millisecond = page.locator(".handles").first.bounding_box()["width"] / 15
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2 + millisecond, box["y"], steps=2)
        page.mouse.up()
        expect(edits).to_contain_text("V moved")
        moved = latency_of(five)
        assert moved == pytest.approx(automatic + 1, abs=0.06)

        five.press("ArrowLeft")
        expect(edits).to_contain_text(f"V moved to {moved - 0.05:.2f} ms")
        five.press("Delete")
        expect(edits).to_contain_text("V removed")
        for left in (f"{moved - 0.05:.2f}", f"{moved:.2f}"):
            page.keyboard.press("Control+z")
            expect(edits).to_contain_text(f"V moved to {left} ms")

        page.click("#traces td.name:text('click right 30dBnHL')")
        page.click("#overrule")
        page.select_option("dialog [name=decision]", "absent")
        page.click("dialog [type=submit]")
        expect(page.locator(".heading small").first).to_contain_text("Threshold 50* dB nHL")
        page.click("#chart [value=audiogram]")
        page.press("#audiogram [aria-label^='click left']", "ArrowDown")
        expect(page.locator("#findings")).to_contain_text("click left: 35 dB nHL; automatic: 30")

        sharp = curves(page)
        fill_in(page, "#filter", lowpass="500")
        wait_for(lambda: curves(page) != sharp, "the filter")
        assert view.stop() == 0

    with dashboard(folder, name="view") as again:
        page.goto(again.url)
        expect(edits).to_contain_text(f"V moved to {moved:.2f} ms; automatic: {automatic:.2f} ms")
        with page.expect_download() as download:
            page.click("#get-csv")
        assert download.value.path().read_bytes() == (folder / "waves.csv").read_bytes()

    row = row_of(folder / "waves.csv", TOP, "V")
    assert row["edit"] == "moved"
    found = float(row["latency (ms)"]), float(row["automatic latency (ms)"])
    assert found == pytest.approx((moved, automatic), abs=0.0051)
    report = " ".join(each.extract_text() for each in PdfReader(folder / "report.pdf").pages)
    assert f"{moved:.2f}" in report
    assert data == {path: path.read_bytes() for path in data}
