"""The status page, in headless Chromium, at the size of a laptop and of a phone."""
import json
import re
from types import SimpleNamespace

import pytest

from support import (BERLIN, PARIS, Redis, Topology, assert_received, build_eds, mock_behavior,
                     wait_until)
from support.browser import start_chromium
from support.endpoints import PullPsp
from support.status_page import DESKTOP, PHONE, Page

pytestmark = pytest.mark.once
Keys = pytest.importorskip("selenium.webdriver").Keys

COUNTRIES = ("AT BE BG CH CY CZ DK EE ES FI GR HR HU IE IT LI LT LU LV MT NL NO PL PT RO SE SI"
             ).split()
MARKUP = "<img src=x onerror=alert(1)><b>&amp;"

# Input text: the parsed [lat, lon], or None if it must be rejected.
POSITIONS = {
    "48.85, 2.35": [48.85, 2.35], "48.85,2.35": [48.85, 2.35], "48,85 2,35": [48.85, 2.35],
    "48,85; 2,35": [48.85, 2.35], "48,85,2,35": [48.85, 2.35], "48, 85": [48, 85],
    "48,2.35": [48, 2.35], "48.85,2": [48.85, 2], "40,-3": [40, -3], "(40.4 −3.7)": [40.4, -3.7],
    "40.42° N, 3.70° W": [40.42, -3.7], "40.42 N, -3.70 W": [40.42, -3.7],
    "3.70w 40.42n": [40.42, -3.7], "-33.9 S 18.4 E": [-33.9, 18.4],
    "48,85": None, "48,85 N": None, "-3,70": None, "48,85,2": None, "48.85": None, "-3.70 W": None,
    "-3,70 W": None, "40.42 N, -3.70 E": None, "40 N 3 N": None, "48°51' 2°21'": None, "": None}


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with start_chromium(tmp_path_factory.mktemp("chromium")) as driver:
        yield driver


def escape_xml(text):
    return text.replace("&", "&amp;").replace("<", "&lt;")


def create_large_topology(net):
    """Returns an ASP with 30 peers, most of them on one server, and one failed call."""
    spare = net.add_peer("spare")
    others = [SimpleNamespace(name=f"psp-{code.lower()}", kind="PSP", rules={"countries": code},
                              uri=spare.get_url(f"/{code}/")) for code in COUNTRIES]
    others[0].rules.update(hours="24/7", fallback="spare", rate=50)
    topology = Topology(net, [*others, spare], node={"timezone": "Europe/Vienna"})
    topology.deliver(seq="x" * 80)
    topology.france.queue_actions(mock_behavior.send_error())
    topology.relay.wait_for_event("callback", msgSeq=topology.send(seq="failed-1"))
    assert net.connect_client(topology.relay, "stranger").post(build_eds()).status == 403
    return topology


def stop_germany(topology):
    topology.germany.stop()
    topology.relay.config["delivery"]["deadline"] = "1s"
    topology.relay.reload()
    topology.send(seq="failed-2", at=BERLIN, on_error=None)


def test_map_click_key_or_typed_position_shows_chosen_peer(net, driver):
    topology = Topology(net)
    page = Page(driver, topology.relay)
    page.scroll_to("#map")
    page.wait_for_map()
    for row, location, name in [(1, PARIS, "france"), (2, BERLIN, "germany")]:
        pixel = page.locate_pixel(location)
        assert page.get_pixel_color(*pixel) == pytest.approx(page.get_swatch_color(row), abs=2)
        assert page.click(*pixel) == (pytest.approx(location, abs=0.1), name)
        page.wait_for_text("#reasons", f"{name}, because the position is in its country")
    page.move_pointer(*pixel).click_and_hold().move_to_element(page.map).release().perform()
    page.find_element("#zoom-in").click()
    assert page.click(0, 0) == (pytest.approx(BERLIN, abs=0.1), "germany")

    def press_keys(*keys):
        return page.capture_explanation(lambda: page.map.send_keys(*keys, Keys.ENTER))
    middle = press_keys(Keys.HOME)[0]
    west, peer = press_keys(Keys.LEFT)
    assert west[1] < middle[1] and peer == "france"
    assert press_keys("+", Keys.RIGHT, Keys.RIGHT)[0] == pytest.approx(middle, abs=1e-4)

    read = driver.execute_async_script("""
        const [texts, done] = arguments;
        import("./page/position.js").then(({ readPosition }) => done(texts.map(readPosition)));""",
                                       list(POSITIONS))
    assert dict(zip(POSITIONS, (each.get("position") for each in read))) == POSITIONS
    for typed, expected in [("45.0 9.5", "No route"), ("48,85", "comma may be a decimal mark")]:
        page.type_text("#position", typed + "\n")
        page.wait_for_text("#route-result", expected)

    loaded = page.run_script("return performance.getEntriesByType('resource')")
    assert all(entry["name"].startswith(f"http://{topology.relay.admin}/page/") for entry in loaded)
    page.assert_no_errors()


def test_outage_at_desktop_size_shows_alert_peer_state_and_failures(net, driver):
    topology = create_large_topology(net)
    page, relay = Page(driver, topology.relay), topology.relay
    assert page.get_badges() == ["Calls failed for france", "Refusing stranger.localhost"]
    assert "Open 24/7 (Europe/Vienna)" in page.get_text("#peers") and page.is_visible("#peer-marks")
    assert re.search(r"Falls back on spare\s+May send 50 a second", page.get_text("#peers"))
    assert re.fullmatch(r"(≤ |[\d.]+–)[\d.]+ m?s", page.get_text("#latency .figure"))
    assert "next hop acknowledged" in page.get_text("#meanings")
    assert page.find_element("#recent .cut").text == "x" * 63
    for text in ["failed-1", "From origin.localhost", "The AP was told",
                 "Tried france, 1 attempt: it answered with the error noRoute",
                 "HTTP 403", "stranger.localhost"]:
        assert text in page.get_text("#failures")

    page.type_text("#position", "52.52, 13.405\n")
    page.wait_for_text("#route-result", "germany")
    stop_germany(topology)
    page.wait_for_text("#health", "germany is down")
    page.wait_for_text("#failures", "The AP was not told: the message has no onErrorPost")
    assert page.is_visible("#trouble .pill")
    assert page.get_badges()[:2] == ["No healthy route for the country DE", "Down: germany"]
    assert driver.title.startswith("⚠ No healthy route for the country DE")
    page.run_script("scrollTo(0, 0)")
    assert page.is_visible("#peers tr:nth-child(6) td") and "Down: " in page.get_text(
        "#peers tbody tr")
    page.save_screenshot("outage")

    relay.run_ctl("divert", "germany", "spare", "--for", "2h")
    page.wait_for_text("#route-result", "spare")
    assert not re.search("No healthy route|Down", page.get_text("#pills"))
    assert re.search(r"Diverted to spare\s+by \w.* until .* UTC", page.get_text("#peers tbody tr"))
    assert "germany is diverted to spare" in page.get_text("#reasons")
    relay.run_ctl("divert", "germany", "france", "--from", "2099-01-01T02:00Z")
    page.wait_for_text("#peers tbody tr", " from 2099-01-01 02:00 UTC, until it is enabled")
    assert "To be diverted to france by " in page.get_text("#peers tbody tr")

    page.type_text("#msg-seq", "failed-1\n")
    page.wait_for_text("#found", "Tried france")
    page.type_text("#msg-seq", "it's $(gone)\n")
    page.wait_for_text("#search-note", "not among the outcomes since this process started")
    assert page.get_text("#trace") == "journalctl -u pemead | pemea trace 'it'\\''s $(gone)' -"
    page.assert_no_errors()


def test_refresh_escapes_markup_and_keeps_input_and_selection(net, driver):
    topology = Topology(net)
    page, relay = Page(driver, topology.relay), topology.relay
    topology.client.post(build_eds(escape_xml(MARKUP), hops=["&lt;i>"], at=(41.9, 12.5)))
    page.wait_for_text("#failures", MARKUP)
    assert MARKUP in page.get_text("#recent") and "<i> → asp.localhost" in page.get_text("#recent")
    assert not driver.find_elements("css selector", "img, b, td i")

    page.type_text("#position", "48.85, 2.35\n")
    page.wait_for_text("#route-result", "france")
    page.type_text("#msg-seq", "half")
    page.run_script("getSelection().selectAllChildren(document.querySelector('#recent td.wrap'))")
    topology.deliver(seq="later")
    topology.france.rules, topology.germany.rules = topology.germany.rules, topology.france.rules
    relay.reload()
    page.wait_for_text("#route-result", "germany")
    page.wait_for_text("#delivered", "1 taken")
    assert page.run_script("return `${getSelection()}`") == MARKUP and page.is_visible("#held")
    assert page.find_element("#msg-seq").get_property("value") == "half"
    page.run_script("getSelection().removeAllRanges()")
    page.wait_for_text("#recent", "later")
    driver.refresh()
    assert page.find_element("#msg-seq").get_property("value") == "half"

    page.wait_for_text("#trouble", "Calls rejected from origin.localhost")
    page.scroll_to("footer")
    page.find_element("#pause").click()
    assert page.is_visible("#age") and driver.title.startswith("Paused")
    page.run_script("const now = Date.now; Date.now = () => now() + 600e3")
    page.wait_for_text("#age", "Figures are 10 min old")
    page.find_element("#pause").click()
    wait_until(lambda: not page.get_text("#age"), "the data to be refreshed")
    relay.stop()
    page.wait_for_text("#state", "Not answering")
    assert page.is_visible("#age") and driver.title.startswith("⚠ Not answering")


def test_outage_at_phone_size_fits_screen_and_accepts_touch(net, driver):
    topology = create_large_topology(net)
    stop_germany(topology)
    page = Page(driver, topology.relay, PHONE)
    page.wait_for_text("#failures", "failed-2")
    assert page.is_visible("#trouble .pill") and page.is_visible("#notices li")
    assert page.run_script("return document.documentElement.scrollWidth") == PHONE[0]
    assert page.run_script(
        """return [...document.querySelectorAll("button, input, a")].filter((node) =>
        node.offsetWidth && Math.min(node.offsetWidth, node.offsetHeight) < 44)""") == []
    page.save_screenshot("top")
    for result in ["#failures .title span", "#recent td"]:
        page.scroll_to(result)
        assert page.is_visible(result) and page.get_text(result) == "undeliverable"

    page.scroll_to("#map")
    middle = page.capture_explanation(lambda: page.touch([(0, 0)]))[0]
    assert page.is_visible("#route-result")
    top = page.run_script("return scrollY")
    page.touch(*[[(-40, y), (40, y)] for y in range(0, 61, 20)])
    assert page.run_script("return scrollY") == top
    assert page.capture_explanation(lambda: page.touch([(0, 0)]))[0][0] > middle[0] + 1
    page.save_screenshot("map")
    top = page.run_script("return scrollY")
    page.touch(*[[(0, y)] for y in range(80, -81, -40)])
    wait_until(lambda: page.run_script("return scrollY") > top + 50, "the swipe to scroll the page")
    page.assert_no_errors()


@pytest.mark.parametrize("properties, badge, notice", [
    ({"name": "Paris"}, 'the area "Paris"', '"Paris"'),
    ({}, "the area of city", r"city\.json:1")])
def test_unserved_area_is_named_in_header(net, driver, properties, badge, notice):
    geometry = {"type": "Polygon", "coordinates": [[[2, 48], [3, 48], [3, 49], [2, 49]]]}
    (net.directory / "city.json").write_text(
        json.dumps({"type": "Feature", "properties": properties, "geometry": geometry}))
    relay = net.add_relay("psp", [net.add_peer("city", "PSAP", areas="../city.json")])
    relay.run_ctl("disable", "city", "--force")
    page = Page(driver, relay)
    page.wait_for_text("#trouble", f"No healthy route for {badge}")
    assert re.search(rf"the area {notice}, as at 48\.\d{{4}},2\.\d{{4}} \(city\)\.",
                     page.get_text("#notices"))
    page.assert_no_errors()


def test_shadow_doubt_and_chosen_service_are_shown(net, driver):
    topology = Topology(net, [net.add_peer("police", countries="FR", services="police")],
                        node={"shadow": "yes"})
    topology.send(at=PARIS[::-1], network=(208, "01"))
    page = Page(driver, topology.relay)
    page.wait_for_text("#state", "Shadow")
    page.wait_for_text("#recent", "latitude and longitude were swapped")
    page.type_text("#position", "48.86, 2.35" + Keys.ENTER)
    page.wait_for_text("#route-result", "france")
    page.find_element("#service").send_keys("police")
    page.wait_for_text("#route-result", "police")
    page.scroll_to("#map")
    page.wait_for_map()
    assert page.get_pixel_color(*page.locate_pixel(PARIS)) == pytest.approx(
        page.get_swatch_color(3), abs=2)
    page.save_screenshot("service")
    page.assert_no_errors()


def check_both_sizes(driver, relay, name, texts, search=None):
    """Waits at each size for the {selector: text} in `texts`, and returns the phone's page."""
    for size in DESKTOP, PHONE:
        page = Page(driver, relay, size)
        if search:
            page.type_text("#msg-seq", search + "\n")
        for selector, text in texts.items():
            page.wait_for_text(selector, text)
        assert page.is_visible("#pills .pill:not(:empty)")
        assert page.run_script("return document.documentElement.scrollWidth") <= size[0]
        page.run_script("scrollTo(0, 0)")
        page.save_screenshot(f"{name}-{size[0]}")
        if search and size == PHONE:
            page.scroll_to("#search-result")
            page.save_screenshot(f"{name}-find-{size[0]}")
        page.assert_no_errors()
    return page


def test_unpulled_calls_their_expiry_and_redis_outage_are_in_header(net, driver):
    redis = Redis(net)
    psp = PullPsp(net, redis=redis.port)
    assert Page(driver, psp.relay).get_badges() == ["Ready"]
    for seq in "held-1", "held-2":
        assert_received(psp.post_call(seq=seq))
    page = check_both_sizes(driver, psp.relay, "unpulled", {
        "#trouble": "Calls not pulled by paris", "#notices": "2 calls for paris, the oldest for ",
        "#queued": "the oldest for ", "#found": "Stored for paris",
        "#search-note": "It is still waiting"}, "held-1")
    assert page.get_text("#queued .figure") == "2" and "Ready" not in page.get_badges()

    psp.relay.config["records"]["age"] = "100ms"
    psp.relay.reload()
    assert_received(psp.post_call(seq="expiring", at=BERLIN))
    psp.relay.wait_for_event("expired")
    redis.stop()
    check_both_sizes(driver, psp.relay, "redis-down", {
        "#pills": "Redis is down", "#trouble": "Calls expired unpulled for berlin",
        "#failures": "It expired before berlin pulled it", "#failed": "1 since the start",
        "#notices": "Redis cannot be written", "#search-note": "Waiting calls may be missing"},
        "held-1")
    redis.start()


def test_refusals_delisted_peer_stale_crl_and_crash_are_in_header(net, pki, driver):
    revoked = pki.issue("other.localhost")
    topology = Topology(net, [net.add_peer("world", default="yes")],
                        tls={"crl": pki.create_crl(revoked, expires=-3600)})
    relay = topology.relay
    topology.deliver(seq="earlier")
    page = Page(driver, relay)
    page.type_text("#msg-seq", "earlier\n")
    page.wait_for_text("#search-note", "Found in this node's outcomes")
    net.remove_entity("germany.localhost")
    relay.kill()
    relay.start()
    page.wait_for_text("#search-note", "Found before the node restarted at ")
    for sender in revoked, revoked, "germany":
        assert topology.connect(sender).post(build_eds()).status == 403
    page = check_both_sizes(driver, relay, "refusals", {
        "#trouble": "Refusing germany.localhost, other.localhost",
        "#peers tbody tr": "Down: it is not in the entity list",
        "#search-note": "not among the outcomes since this process started at "}, "earlier")
    assert "Down: germany" in page.get_badges()
    for text in ["other.localhost (certificate revoked), 2 times", "crashed or was killed",
                 "Restarted at ", "The CRL of /CN=Test CA"]:
        assert text in page.get_text("#notices")

    # In this tile Germany is at (80, 68), and Czechia, which the default peer takes, at (170, 210).
    assert driver.execute_async_script("""
        const [done] = arguments, tileId = [6, 34, 21];
        import("./page/tiles.js").then(({ TileCache }) => {
            const countPatternRows = ([x, y]) => [0, 1, 2, 3, 4, 5, 6, 7].filter((row) => new Set(
                new Uint32Array(tiles.get(tileId).image.getContext("2d")
                    .getImageData(x, y + row, 8, 1).data.buffer)).size > 1).length;
            const tiles = new TileCache(1, "", () => done(
                [[80, 68], [170, 210]].map(countPatternRows)));
            tiles.downPeers = [1];
            tiles.request([tileId]);
        });""") == [8, 4]  # stripes, and dots
    page.type_text("#position", "52.52, 13.405\n")
    page.wait_for_text("#reasons", "germany")
    page.find_element("#position").send_keys("5")
    assert page.get_text("#route-result") == page.get_text("#reasons") == ""


def test_queued_call_is_found_and_hung_peer_may_have_it(net, driver):
    topology = Topology(net, delivery={"deadline": "10m", "response_timeout": "10m"})
    relay = topology.relay
    for _ in range(12):
        topology.deliver()
    topology.france.default = topology.germany.default = mock_behavior.Gate()
    topology.france.wait_for_message(topology.send(seq="waiting"))
    relay.config["delivery"].update(deadline="2s", response_timeout="1s")
    relay.reload()
    topology.assert_undeliverable(topology.send(seq="hung", at=BERLIN))
    page = check_both_sizes(driver, relay, "queued", {
        "#notices": "1 call for france, the oldest for ", "#failures": "germany may have it",
        "#found": "Waiting for france", "#search-note": "It is still waiting"}, "waiting")
    last_row = page.find_element("#recent tbody tr:last-child")
    assert not last_row.is_displayed()
    page.scroll_to("#recent-all")
    page.find_element("#recent-all").click()
    assert last_row.is_displayed()
    topology.france.recover()
    page.wait_for_text("#found", "The next hop acknowledged it")
