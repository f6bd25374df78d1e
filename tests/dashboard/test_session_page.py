"""The page of a real session, in headless Chromium."""

from importlib.resources import files

from playwright.sync_api import expect

from tests.dashboard.rig import DRAWN, fill_in, row_of, url_of
from tests.support import Command, wait_for

LEVELS = (-30, -40, -50, -60)
LABELS = [f"click {ear} {level}dBFS" for ear in ("right", "left") for level in LEVELS]
RED, BLUE = "#c8202a", "#1660c4"


def test_the_two_ear_series_is_eight_traces_in_order(page, tmp_path):
    shipped = (files("rtdeconv") / "protocols" / "click-series.toml").read_text("utf-8")
    brief = shipped.replace("[run]", "[run]\npublish = 0\ncontrol = 0")
    (protocol := tmp_path / "brief.toml").write_text(brief + "stop-count = 20\n", "utf-8")
    flags = ["--virtual", "--noise", 0.1, "--silent", "--no-browser", "--subject", "<b>s01"]
    state, names = page.locator("#state"), page.locator("#traces td.name")
    with Command("session", protocol, *flags, "--out", tmp_path / "visits") as session:
        page.goto(url_of(session))
        expect(state).to_have_text("Ready")
        expect(page.locator("#subject")).to_have_text("<b>s01")
        expect(page.locator("#left")).to_contain_text(" s")

        fill_in(page, "#session-add", level="-5")
        expect(page.locator(".refusal")).to_contain_text("-25")
        page.fill("dialog [name=level]", "-70")
        page.select_option("dialog [name=ear]", "left")
        page.click("dialog [type=submit]")
        expect(page.locator("#steps summary")).to_have_text("Steps 0/9")
        page.click("#session-skip")
        page.select_option("dialog [name=label]", "click left -70dBFS")
        page.click("dialog [type=submit]")
        expect(page.locator("#steps summary")).to_have_text("Steps 1/9")

        # A slow browser could not pause so brief a series in time.
        page.evaluate("""new MutationObserver((_, observer) => {
            if (!document.querySelector("#steps .done")) return;
            observer.disconnect();
            document.querySelector("#session-go").click();
        }).observe(document.querySelector("#steps div"), {childList: true})""")
        page.click("#session-go")
        expect(page.locator("#session-go")).to_have_text("Resume")
        expect(state).to_have_text("Paused")
        names.get_by_text(LABELS[0]).click()
        fill_in(page, "#mark", latency="5,9")
        expect(page.locator("#edits")).to_contain_text("5.90 ms")
        fill_in(page, "#session-repeat")
        page.click("#session-go")
        assert session.wait(120) == 0, session.output
        assert session.output.count(f"{LABELS[0]}: ") == 2  # it has ended twice

    expect(state).to_have_text("Finished")
    expect(names).to_have_text(LABELS)
    expect(page.locator(".heading b")).to_have_text(["Right click", "Left click"])
    texts, heights, lines, colours, widths = (
        page.evaluate(DRAWN, each)
        for each in [("Text", "text"), ("Text", "y")]
        + [("MultiLine", name) for name in ("ys", "line_color", "line_width")]
    )
    lanes = [(y, text) for y, text in zip(heights, texts, strict=True) if text[0] == "−"]
    assert [text for _, text in lanes] == ["−30", "−40", "−50", "−60"] * 2
    assert lanes[:4] == lanes[4:] == sorted(lanes[:4], reverse=True)  # on one scale
    bold = [c for ys, c, w in zip(lines, colours, widths, strict=True) if len(ys) > 2 and w > 1]
    assert bold == [RED] * 4 + [BLUE] * 4

    (folder,) = (tmp_path / "visits").iterdir()
    row = row_of(folder / "waves.csv", LABELS[0], "V")  # the session's own, with the live edit
    assert (float(row["latency (ms)"]), bool(row["edit"])) == (5.9, True)
    wait_for(lambda: "rtdeconv view" in page.inner_text("#alerts"), "the way on")
    page.click("#traces td.name >> nth=0")
    expect(page.locator("#waves b.edited").first).to_have_text("V*")
