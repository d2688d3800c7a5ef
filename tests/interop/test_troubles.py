"""An engineer who is called out finds the trouble, among many racks and on a phone."""

import json
import re
import socket

import pytest
from playwright.sync_api import expect

from browser import page_fixture  # noqa: F401
from harness import VECTORS, Gateway, bmsgate, bus, config, eventually
from warehouse import OVERTEMPERATURE, Warehouse

PHONE = {"width": 390, "height": 720}
READ = bytes.fromhex("000100000006010403840001")


@pytest.fixture
def phone(page):
    page.set_viewport_size(PHONE)
    yield page
    assert page.problems == []


@pytest.fixture
def site(start):
    site = Warehouse(state_dir="state")
    site.gateway = start(site.config)
    for bank in range(241, 245):
        site.gateway.await_read(bank, 10, [7500])
    return site


def assert_nothing_is_off_the_edge(page):
    overflows = "(all) => all.filter((it) => it.scrollWidth > it.clientWidth).length"
    assert page.locator("html, .scroll").evaluate_all(overflows) == 0


def test_the_first_screen_names_the_rack_and_its_cell_and_back_finds_the_place(phone, site):
    phone.goto(site.gateway.url)
    expect(phone.locator("h1")).to_contain_text("Nothing is wrong")
    expect(phone.locator(".card")).to_have_count(4)
    site.rack(52).trip()
    first = phone.locator(".troubles li").first
    expect(first).to_contain_text("rack-52 has stopped discharging: protection.cell_undervoltage")
    expect(first).to_contain_text(re.compile(r"2\.450 V, cell 87.*for \d+ s"))
    expect(first).to_be_in_viewport(ratio=1)

    card = phone.locator(".card", has_text="aisle-4")
    card.scroll_into_view_if_needed()
    place = phone.evaluate("scrollY")
    card.get_by_role("link", name="aisle-4").click()
    row = phone.locator("tr", has_text="rack-52").first
    expect(row).to_contain_text("tripped")
    expect(row.locator("mark", has_text="2.450 V, cell 87")).to_be_visible()
    assert_nothing_is_off_the_edge(phone)
    phone.go_back()
    eventually("the place", lambda: phone.evaluate("scrollY") == place > 0)

    first.get_by_role("link", name="rack-52").click()
    expect(phone.locator(".card .pill")).to_have_text("tripped")
    expect(phone.locator(".panel", has_text="Cell voltages")).to_contain_text("2.450 V, cell 87")
    expect(phone.locator("tr", has_text="began")).to_contain_text("lowest 2.450 V, cell 87")
    site.rack(52).protections = 0
    expect(phone.locator("main")).to_contain_text("write to coil 6")
    command = phone.locator("code").text_content()
    bmsgate(*command.replace("HOST:PORT", f"127.0.0.1:{site.gateway.port}").split()[1:])
    expect(phone.locator("main")).not_to_contain_text("not acknowledged")


def test_a_bank_names_each_member_that_warns_sleeps_is_stale_or_limits_itself(phone, site):
    site.trouble()
    phone.goto(site.gateway.url)
    card = phone.locator(".card", has=phone.get_by_role("heading", name="aisle-2"))
    for unit, word in [(17, "warning"), (18, "sleep"), (19, "stale"), (20, "warning")]:
        expect(card.locator("li", has_text=f"rack-{unit}")).to_contain_text(word)
    card.get_by_role("link", name="rack-20").click()
    expect(phone.locator(".troubles")).to_contain_text("limits charging to 2.0 A (battery)")
    lines = bmsgate("status", site.gateway.url).stdout.splitlines()
    assert "tripped: rack-52" in lines[0] and "stale: rack-19" in lines[2]


def test_a_dead_bus_takes_one_row_and_hides_no_other_trouble(phone, site):
    for unit in range(1, 16):
        site.rack(unit).is_silent = True
    site.rack(17).alarms = OVERTEMPERATURE
    phone.goto(site.gateway.url)
    rows = phone.locator(".troubles li")
    expect(rows).to_contain_text(["stopped answering, like 14 more", "aisle-1", "rack-17"])


def test_a_trip_stays_in_view_behind_refused_writes_and_events_can_be_filtered(phone, site):
    site.rack(52).trip()
    site.gateway.await_read(52, 11, [0])
    for write in range(360):
        assert site.gateway.coil(1 + write % 60, 4) != 0
    phone.goto(site.gateway.url + "/#/events")
    trip = phone.locator("tr", has_text="protection.cell_undervoltage began")
    expect(trip.get_by_role("link", name="Frames")).to_be_in_viewport()
    assert_nothing_is_off_the_edge(phone)
    phone.get_by_label("Kind").select_option("trips")
    expect(phone.locator("tbody tr")).to_have_count(1)
    phone.get_by_label("Kind").select_option("commands")
    phone.get_by_label("Filter events").fill("rack-60")
    expect(phone.locator("tbody tr", has_not_text="rack-60")).to_have_count(0)
    expect(phone.locator("tbody tr").first).to_contain_text("rack-60")


def test_a_large_site_loads_at_400_kbit_per_second(phone, site):
    site.trouble()
    conditions = {"offline": False, "latency": 300, "downloadThroughput": 50_000}
    link = phone.context.new_cdp_session(phone)
    link.send("Network.enable")
    link.send("Network.emulateNetworkConditions", conditions | {"uploadThroughput": 50_000})
    for view in ["", "unit/244", "unit/52", "events"]:
        phone.goto(f"{site.gateway.url}/#/{view}")
        expect(phone.locator("main")).to_contain_text("cell_undervoltage")
        expect(phone.locator("#link")).to_have_text("live")


def test_a_refresh_of_240_batteries_is_under_30_kb_with_all_of_them_in_trouble(start):
    site = Warehouse(aisles=16, has_banks=False)
    for unit in range(1, 241):
        site.rack(unit).trip()
    gateway = start(site.config)
    eventually("the racks", lambda: json.loads(gateway.get("/page/overview"))["online"] == 240)
    assert len(gateway.get("/page/overview")) < 29_000


def test_a_battery_without_limits_shows_0_a_and_the_remedy(phone, tmp_path):
    with Gateway(["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"], tmp_path) as demo:
        phone.goto(demo.url)
        card = phone.locator(".card", has_text="forklift")
        expect(card).to_contain_text("Charge limit0.0 Ait sends none: give it `limits`")
        assert demo.read(5, 10, 2) == [0, 0]
        assert re.search(r"forklift .* 0\.0 A +0\.0 A", bmsgate("status", demo.url).stdout)


def test_registers_are_found_by_words_numbers_and_fields_in_any_table(phone, serve):
    racks = [{"unit": 1, "address": 1}, {"unit": 2, "address": 2, "map": "sunspec"}]
    gateway = serve(bus("sim", "pylontech-hv", racks))
    for unit, typed, found in [
        (1, "charge limit", "charge_current_limit"),
        (1, "40011", "charge_current_limit"),
        (1, "920", "controller_heartbeat"),
        (2, "charge_current_limit", "AChaMax"),
    ]:
        phone.goto(f"{gateway.url}/#/unit/{unit}")
        phone.get_by_label("Search registers").fill(typed)
        rows = phone.locator(".panel", has_text="Registers (")
        expect(rows).to_contain_text(found)
        expect(rows).not_to_contain_text(re.compile("discharge_current_limit|ADisChaMax"))
        assert_nothing_is_off_the_edge(phone)


def test_diagnostics_say_where_a_map_ends_and_what_is_wrong_with_each_client(phone, start):
    racks = [bus("sim", "jbd", [it]) for it in ({"unit": 1}, {"unit": 2, "map": "sunspec"})]
    gateway = start(config(racks, {"allow": ["127.0.0.1"]}))
    assert gateway.client.read_holding_registers(40500, count=2, device_id=2).isError()
    rtu = bytes.fromhex("01040384000171A7")
    for source, request in [("127.0.0.2", READ), ("127.0.0.1", rtu)] + [("127.0.0.1", READ)] * 6:
        with socket.create_connection(("127.0.0.1", gateway.port), 10, (source, 0)) as link:
            try:
                link.sendall(request)
                link.recv(100)
            except ConnectionError:
                assert request == rtu or source == "127.0.0.2"
    phone.goto(gateway.url + "/#/diagnostics")
    for words in [
        "address 40500 is not in the map, which starts at 40000 and ends at 4",
        "127.0.0.2it is not in `allow`",
        "127.0.0.1it sends RTU frames",
        "127.0.0.1it opens a new connection for each request",
    ]:
        expect(phone.locator("main")).to_contain_text(words)
    assert_nothing_is_off_the_edge(phone)


def test_an_array_has_a_page(phone, site):
    phone.goto(site.gateway.url)
    phone.get_by_role("link", name="first-three").click()
    expect(phone.locator("tbody tr")).to_have_count(3)
    expect(phone.locator("h1")).to_contain_text("Unit 247 · an array")


def test_held_values_are_marked_as_old_and_a_missing_frames_link_says_why(phone, serve, tmp_path):
    (tmp_path / "hold.yaml").write_text("extends: standard\nwhen_stale: hold\n")
    battery = {"unit": 1, "map": "hold.yaml"}
    log = VECTORS / "pylontech-lv.us3000d.log"
    gateway = serve(bus(f"replay:{log}", "pylontech-lv", [battery], stale_after="3s"))
    phone.goto(gateway.url + "/#/unit/1")
    phone.get_by_label("Search registers").fill("30001")
    expect(phone.locator("main")).to_contain_text("Vold: the battery is stale")
    expect(phone.locator("main")).to_contain_text("No frames: the config has no state_dir")


def test_one_download_has_all_that_support_needs_and_no_comment(phone, start):
    site = Warehouse(aisles=1)
    site.rack(3).trip()
    gateway = start(site.config + "\n# password: swordfish\n")
    gateway.await_read(3, 15, [1])
    phone.goto(gateway.url + "/#/diagnostics")
    with phone.expect_download() as download:
        phone.get_by_role("link", name="Download a file for support").click()
    text = download.value.path().read_text()
    file = json.loads(text)
    assert file["version"] in bmsgate("--version").stdout and "swordfish" not in text
    assert json.loads("\n".join(file["config"])) == json.loads(site.config)
    assert (len(file["units"]), file["troubles"][0]["name"]) == (16, "rack-3")
    assert any(event.get("condition") for event in file["events"])
    assert any("00004253#" in line for line in file["frames"][0]["log"])
