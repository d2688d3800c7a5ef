"""The status page, in headless Chromium."""

import re

import pytest
from playwright.sync_api import expect

from browser import page_fixture  # noqa: F401
from harness import Gateway, bmsgate, bus

NAME = "<script>alert(1)</script>"


@pytest.fixture
def gateway(serve, tmp_path):
    # A recording that answers once a second, and ends after ten.
    frames = (f"({second}.0) can0 356#021300004A01\n" for second in range(10))
    (tmp_path / "short.log").write_text("".join(frames))
    return serve(
        bus("sim", "jbd", [{"unit": 1, "name": NAME}]),
        bus("replay:short.log", "pylontech-lv", [{"unit": 2, "name": "fading"}], stale_after="3s"),
    )


def test_values_move_a_battery_goes_stale_and_a_name_stays_text(page, gateway):
    page.goto(gateway.url)
    moving, fading = page.locator(".card").nth(0), page.locator(".card").nth(1)
    expect(fading).to_contain_text("48.7")
    expect(moving.locator("h2")).to_have_text(NAME)
    expect(moving).not_to_have_text(moving.text_content())
    expect(fading).to_have_class(re.compile("stale"))
    expect(fading).not_to_contain_text("48.7")
    expect(page.locator("#simulated")).to_be_hidden()
    assert page.problems == []


def test_every_view_of_a_rehearsal_says_that_it_is_simulated(page, tmp_path):
    with Gateway(["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"], tmp_path) as demo:
        for view in ["", "unit/1", "events", "diagnostics"]:
            page.goto("about:blank")
            page.goto(f"{demo.url}#/{view}")
            expect(page.get_by_text("These batteries are simulated.")).to_be_visible()


def test_the_register_table_is_searchable_and_fits_a_phone(page, gateway):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(gateway.url)
    page.locator(".card").first.click()
    page.locator("input[name=search]").fill("cell_count")
    row = page.locator("tbody tr")
    expect(row).to_have_count(1)
    expect(row).to_contain_text(re.compile("73.*30074, 40074.*cell_count.*16.*0010"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.problems == []


def test_diagnostics_show_a_refusal_and_offer_frames_that_decode(page, gateway):
    assert gateway.read(1, 30001) == 2
    gateway.await_read(1, 900, [1])
    page.goto(gateway.url + "/#/diagnostics")
    expect(page.locator("main")).to_contain_text("address 30001 is not in the map")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the last frames").first.click()
    assert "cell_voltage.16" in bmsgate("decode", "--protocol", "jbd", download.value.path()).stdout
    assert page.problems == []


def test_a_lost_gateway_is_unmistakable(page, gateway):
    page.goto(gateway.url)
    expect(page.locator("#link")).to_have_text("live")
    gateway.stop()
    expect(page.locator("#lost")).to_contain_text("Connection to the gateway lost")


def test_a_protection_of_one_poll_is_on_the_page_with_its_frames(page, serve, tmp_path):
    def cycle(second):
        protection = "02" if second == 3 else "00"
        frames = [
            "351#1402640064000000",
            "355#32006400",
            "356#021300004A01",
            "373#E40CEE0C22012301",
        ]
        return [f"({second}.0) can0 {frame}\n" for frame in [*frames, f"359#{protection}00000001"]]

    (tmp_path / "trip.log").write_text("".join(sum(map(cycle, range(60)), [])))
    battery = {"unit": 1, "derate": "lfp"}
    gateway = serve(bus("replay:trip.log", "pylontech-lv", [battery]), state_dir="state")
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(gateway.url)
    expect(page.locator(".card")).to_contain_text("Earlier protections are not acknowledged")
    expect(page.locator(".card")).to_contain_text("recovering")
    page.get_by_role("link", name="Events", exact=True).click()
    row = page.locator("tr", has_text="protection.pack_overvoltage began")
    expect(row).to_contain_text("48.7 V")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    with page.expect_download() as download:
        row.get_by_role("link", name="Frames").click()
    decoded = bmsgate("decode", "--protocol", "pylontech-lv", "--json", download.value.path())
    assert decoded.stdout.replace(" ", "").count('"protection.pack_overvoltage":true') == 1
    assert page.problems == []
