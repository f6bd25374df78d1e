"""The page in headless Chromium."""

import uuid
from contextlib import ExitStack
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
from matplotlib.image import imread
from playwright.sync_api import expect

from rtdeconv import Client, InputError
from rtdeconv.core.estimate import Peak
from rtdeconv.wire.publisher import Publisher
from tests.dashboard.rig import DRAWN, curves, dashboard, fill_in, status
from tests.support import Command, free_address, wait_for
from tests.wire.rig import ANY_PORT, full_estimate, repeating, serving


def test_a_run_with_the_real_daemon_through_a_restart(page, tmp_path):
    name, publish, control = uuid.uuid4().hex, free_address(), free_address()
    addresses = ["--publish", publish, "--control", control]
    run = ["run", "--eeg", name, "--trigger-channel", "Trigger", "--plain", "--tmax", "15ms"]
    run += ["--interval", "0.5", "--output-folder", tmp_path, *addresses]
    simulate = ["simulate", "--name", name, "--clicks", "15-30ms", "--trigger", "--sfreq", 2000]
    state, veil = page.locator("#state"), page.locator("#veil")
    with Command(*simulate), dashboard(*addresses) as server, Client(control=control) as client:
        page.goto(server.url)
        expect(state).to_have_text("No daemon")

        with Command(*run) as daemon:
            first = wait_for(lambda: curves(page), "a trace")
            wait_for(lambda: curves(page) != first, "the trace to change")
            expect(page.locator("#recording")).to_have_text("Not recording")
            expect(page.locator("#eeg small")).to_contain_text("Cz")

            page.click("#pause")
            expect(state).to_have_text("Paused")
            wait_for(
                lambda: np.allclose(curves(page)[-1], client.latest().data[0, 0], rtol=1e-6),
                "the daemon's own numbers",
            )
            page.click("#pause")
            expect(state).to_have_text("Live")

            fill_in(page, "#new-block", name="second")
            expect(page.locator("#traces td.name")).to_have_text(["second", "block 1"])

            fill_in(page, "#save", name="../outside.npz")
            expect(page.locator(".refusal")).to_contain_text("bare file name")
            page.fill("dialog [name=name]", "kept.npz")
            page.click("dialog [type=submit]")
            expect(page.locator("#toast")).to_contain_text("kept.npz")
            assert (tmp_path / "kept.npz").is_file()

            fill_in(page, "#settings", interval="0.25", reject="500")
            wait_for(lambda: client.request("status")["interval"] == 0.25)

            daemon.process.kill()
            expect(state).to_have_text("Stale")
            expect(veil).to_contain_text("Nothing from the daemon")
            expect(page.locator("#pause")).to_be_disabled()

        with Command(*run) as daemon:
            expect(state).to_have_text("Live")
            expect(veil).to_be_hidden()
            expect(page.locator("#traces td.name")).to_have_count(1)  # the old blocks are gone
            fill_in(page, "#stop")
            expect(state).to_have_text("Stopped")
            assert daemon.wait() == 0


def test_32_channels_odd_names_views_the_engine_and_a_restart_of_the_server(page):
    odd = "<img src=x onerror=alert(1)>$$x$$"
    estimate = full_estimate((1, 32, 300))
    estimate.data[0, 5] = np.nan
    estimate.detected[0, 7], estimate.decision[0, 7] = False, "absent"
    estimate.joint_decision[0] = "open"
    channels = [odd, *estimate.channels[1:]]
    estimate = replace(
        estimate, labels=[odd], channels=channels, conditions=None, info={"block": odd}
    )
    waves = [("I?", 0.0017, np.nan), ("III", 0.0038, 0.2), ("V", 0.0057, 0.55)]
    peaks = [Peak(name, odd, 0, time, 1e-4, 0.3, 0.03, fall, 0.04) for name, time, fall in waves]
    estimate = replace(estimate, peaks=peaks)
    notices = [{"kind": "gap", "level": "warning", "message": odd, "uptime": 99.0}]
    healthy = status(analysis={"block": odd, "channels": channels}, notices=notices, interval=60)
    engine = {"playing": True, "level": -40, "unit": "dBFS", "ear": "left"}

    def stim(request):
        if request.get("level", -99) > -40:
            raise InputError("That is above the ceiling.")
        engine.update(request)
        return engine

    with ExitStack() as stack:
        publisher = stack.enter_context(Publisher(ANY_PORT))
        kept = publisher.response(estimate)  # the page joins late, and must fetch it
        control = stack.enter_context(serving(lambda request: kept))
        flags = ["--publish", publisher.address, "--control", control]
        flags += ["--stim", stack.enter_context(serving(stim))]
        stack.enter_context(repeating(lambda: publisher.status(healthy), pause=0.5))

        with dashboard(*flags) as server:
            page.goto(server.url)
            wait_for(lambda: len(curves(page)) == 2 * 31, "responses and averages")
            assert "no estimate" in page.evaluate(DRAWN, ["Text", "text"])
            for text in ("did not converge", "No estimate on E5", odd):
                expect(page.locator("#alerts")).to_contain_text(text)
            for place in ("#block", "#legend", "#traces tbody", "#events", "#focus-name"):
                expect(page.locator(place)).to_contain_text(odd)
            assert page.locator("img").count() == 1  # the logo
            expect(page.locator("#waves b.unsure")).to_have_text(["I?", "I-III?", "I-V?"])
            expect(page.locator("#waves")).to_contain_text("V5.70 ± 0.100.30 ± 0.030.55 ± 0.04")
            expect(page.locator("#waves")).to_contain_text("III-V1.90 ± 0.14")

            with page.expect_download() as download:
                page.click("#picture")
            picture = imread(download.value.path(), "png")
            blue = picture[..., 2] - picture[..., 0] > 0.3
            assert all(quarter.mean() > 0.01 for quarter in np.array_split(blue, 4, axis=1))

            page.click("[data-kind=channels] summary")
            page.click("[data-kind=channels] label:has-text('E7') button")
            page.uncheck("#layers [value=average]")
            page.check("#layers [value=replicates]")
            expected = [*estimate.replicates[:, 0, 7], estimate.data[0, 7]]
            wait_for(lambda: len(now := curves(page)) == 3 and np.allclose(now, expected))

            expect(page.locator("#detection")).to_have_text("Absent")
            expect(page.locator("#outlook")).to_contain_text("All channels together: open, about")

            plot = page.locator(".handles")  # it covers the frame, once that has been laid out
            wait_for(lambda: plot.count() == 1 and plot.bounding_box()["width"] > 800, "the plot")
            page.mouse.move(300, 300)
            page.mouse.down()
            page.mouse.move(500, 320, steps=3)
            page.mouse.up()
            wait_for(lambda: len(curves(page)[-1]) < 100, "the zoom")
            page.mouse.dblclick(400, 300)
            wait_for(lambda: len(curves(page)[-1]) == 300, "the whole window")

            page.click("#axis [value=log]")
            wait_for(lambda: 0 < len(curves(page)[-1]) < 295, "the times before 0 to go")

            fill_in(page, "#stim-set", level="-10")
            expect(page.locator(".refusal")).to_contain_text("ceiling")
            page.fill("dialog [name=level]", "-55")
            page.click("dialog [type=submit]")
            expect(page.locator("#stim")).to_contain_text("-55 dBFS")

        expect(page.locator("#state")).to_have_text("Offline")
        with dashboard(*flags, port=urlsplit(server.url).port):
            expect(page.locator("#state")).to_have_text("Live")
            expect(page.locator("#veil")).to_be_hidden()
