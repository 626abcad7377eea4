"""Anomalous locations, as `pemea route` resolves them: single cases, and thousands of towns."""
import csv
import json
import math
import random

import pytest

from support import (BERLIN, PARIS, PEMEA_TOOL, build_circle, build_civic_address, build_point,
                     get_shared_path, run_program)
from support.locations import KEHL, STRASBOURG, build_component, build_located_eds
from support.route_config import write_route_config

FRENCH, GERMAN = (208, "01"), (262, "01")
MCCS = dict(
    AL=276, AT=232, BA=218, BE=206, BG=284, CH=228, CY=280, CZ=230, DE=262, DK=238, EE=248, ES=214,
    FI=244, FR=208, GB=234, GR=202, HR=219, HU=216, IE=272, IS=274, IT=222, LT=246, LU=270, LV=247,
    MC=212, MD=259, ME=297, MK=294, MT=278, NL=204, NO=242, PL=260, PT=268, RO=226, RS=220, SE=240,
    SI=293, SK=231, SM=292)


def route_files(config, *paths):
    result = run_program(PEMEA_TOOL, "route", "-c", config, "--json", *paths, timeout=300)
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def config(tmp_path):
    rules = {code: f"countries = {code}" for code in ["FR", "DE", "GB", "ES", "BE"]}
    return write_route_config(tmp_path, {**rules, "hainaut": "civic = BE/Hainaut",
                                         "mons": "civic = BE/*/*/Bergen", "asp2": "default = yes"})


def in_language(language, address):
    return address.replace("<ca:civicAddress>", f'<ca:civicAddress xml:lang="{language}">')


@pytest.mark.parametrize("components, network, peer, doubt", [
    ([build_component(build_circle(*STRASBOURG[::-1], 10))], FRENCH, "FR", "swapped_axes"),
    ([build_component(build_circle(51.3, 9.5, 1e6))], FRENCH, "FR", "coarse"),
    ([build_component(build_circle(*KEHL, 35000) + build_civic_address("FRA"))], GERMAN, "FR",
     "coarse"),
    ([build_component(build_circle(*BERLIN), age_minutes=27 * 60)], FRENCH, "FR", "stale"),
    ([build_component(build_circle(*KEHL, 30000)), build_component(build_circle(*STRASBOURG, 8))],
     GERMAN, "FR", None),
    ([build_component(build_circle(52.52, 0))], GERMAN, "DE", "zero_coordinate"),
    ([build_component(build_circle(*KEHL, 8))], FRENCH, "DE", None),
    ([build_component("")], (20801, ""), "FR", None),
    ([build_component(build_civic_address("ES"), "device"),
      build_component(build_point(*PARIS), "person")], None, "ES", "person"),
    ([build_component(build_civic_address("ES"), "person"),
      build_component(build_point(*PARIS), "device")], None, "FR", None),
    ([build_component(build_civic_address("BE", A1="Henegouwen")
                      + build_civic_address("BE", A1="Hainaut"))], None, "hainaut", None),
    ([build_component(in_language("fr", build_civic_address("BE", A1="Hainaut", A3="Mons"))),
      build_component(in_language("nl", build_civic_address("BE", A3="Bergen")))], None, "mons",
     None),
    ([build_component(build_civic_address("BE", A1="Namur"), "device"),
      build_component(build_civic_address("BE", A1="Hainaut"), "person")], None, "BE", None),
])
def test_location_gives_expected_peer_and_doubt(config, components, network, peer, doubt):
    path = config.parent / "message.xml"
    path.write_bytes(build_located_eds(*components, network=network))
    [line] = route_files(config, path)
    assert (line["peer"], line.get("doubt")) == (peer, doubt)
    text = run_program(PEMEA_TOOL, "route", "-c", config, path).stdout
    assert (f"Doubt:    {doubt}: " in text) == bool(doubt)


@pytest.mark.once
def test_old_fix_in_message_without_hops_is_stale_at_time_of_routing(config):
    path = config.parent / "no-hops.xml"
    path.write_bytes(build_located_eds(build_component(build_circle(*BERLIN)), network=FRENCH,
                                       hops=()))
    lines = route_files(config, path) + route_files(config, "--time", "2024-05-06T07:10Z", path)
    assert [(line["peer"], line.get("doubt")) for line in lines] == [("FR", "stale"), ("DE", None)]


@pytest.mark.once
def test_shared_cases_reach_their_countries(config):
    expected = {"loc-swapped-axes-on-land": "FR", "loc-1000km-circle": "FR",
                "loc-cell-circle-and-address": "FR", "loc-day-old-fix": "FR",
                "loc-coarse-before-fine": "FR", "loc-zero-longitude": "DE",
                "mcc-joined-with-mnc": "FR", "civic-two-languages": "mons"}
    lines = route_files(config, *(get_shared_path(f"cases/{name}.xml") for name in expected))
    assert [line["peer"] for line in lines] == list(expected.values())


def write_departements_config(directory):
    areas = f"areas = {get_shared_path('samples/departements.geojson')}\nselect = code="
    return write_route_config(directory, {"marseille": areas + "13", "toulon": areas + "83",
                                          "strasbourg": areas + "67", "asp2": "default = yes"})


@pytest.mark.once
@pytest.mark.parametrize("at, peer, is_last_resort", [
    ((43.2, 5.2), "marseille", True), (STRASBOURG[::-1], "strasbourg", None)])
def test_call_from_default_peer_reaches_own_area(tmp_path, at, peer, is_last_resort):
    path = tmp_path / "message.xml"
    path.write_bytes(build_located_eds(build_component(build_circle(*at)), network=FRENCH,
                                       hops=["https://ap.localhost/", "https://asp2.localhost/"]))
    [line] = route_files(write_departements_config(tmp_path), path)
    assert (line["peer"], line.get("last_resort")) == (peer, is_last_resort)


def displace(point, metres, rng):
    bearing = rng.uniform(0, 2 * math.pi)
    degrees = metres / 111195
    return (point[0] + degrees * math.cos(bearing),
            point[1] + degrees * math.sin(bearing) / math.cos(math.radians(point[0])))


def build_coarse_circle(point, radius, rng):
    """Returns a circle that contains `point`, somewhere within 90% of its radius."""
    return build_circle(*displace(point, 0.9 * radius * math.sqrt(rng.random()), rng), radius)


def corrupt_location(kind, point, elsewhere, rng):
    """Returns the components of a call from `point`. `elsewhere` is a random town."""
    match kind:
        case "swapped_axes":
            return [build_component(build_circle(*point[::-1]))]
        case "cell_circle":
            return [build_component(build_coarse_circle(point, rng.uniform(5.1e3, 35e3), rng))]
        case "ip_circle":
            return [build_component(build_coarse_circle(point, rng.uniform(1e5, 1e6), rng))]
        case "stale":
            return [build_component(build_circle(*elsewhere), age_minutes=rng.randint(61, 10000))]
        case "zero_coordinate":
            return [build_component(build_circle(*rng.choice([(point[0], 0), (0, point[1])])))]
        case "coarse_before_fine":
            return [build_component(build_coarse_circle(point, 30e3, rng)),
                    build_component(build_circle(*point, 8))]
        case "old_before_new":
            return [build_component(build_circle(*elsewhere), age_minutes=rng.randint(11, 59)),
                    build_component(build_circle(*point))]
    return [build_component(build_circle(*point))]


def find_neighbour(town, towns):
    """Returns the country of the nearest of `towns` in another country than `town`."""
    (latitude, longitude), country = town
    scale = math.cos(math.radians(latitude))
    return min((math.hypot(point[0] - latitude, (point[1] - longitude) * scale), other)
               for point, other in towns if other != country)[1]


@pytest.fixture(scope="module")
def towns():
    """((latitude, longitude), country) for each town."""
    with open(get_shared_path("samples/towns.tsv"), encoding="utf-8") as file:
        return [((float(row["lat"]), float(row["lon"])), row["country"])
                for row in csv.DictReader(file, delimiter="\t")]


def route_towns(directory, towns, kind):
    """Writes a message of `kind` for each of `towns`, and returns the peer that each gets."""
    rng = random.Random(kind)
    (directory / kind).mkdir()
    for index, town in enumerate(towns):
        point, country = town
        if kind == "foreign_cell":
            country = find_neighbour(town, towns[index % 25::25])
        (directory / kind / f"{index:05}.xml").write_bytes(build_located_eds(
            *corrupt_location(kind, point, rng.choice(towns)[0], rng),
            network=(MCCS[country], "01")))
    rules = {code: f"countries = {code}" for code in MCCS}
    config = write_route_config(directory, {**rules, "asp2": "default = yes"})
    return [line["peer"] for line in route_files(config, directory / kind)]


@pytest.mark.once
@pytest.mark.parametrize("kind", ["swapped_axes", "cell_circle", "ip_circle", "stale",
                                  "zero_coordinate", "coarse_before_fine", "old_before_new"])
def test_corrupted_towns_reach_their_own_country(tmp_path, towns, kind):
    peers = route_towns(tmp_path, towns, kind)
    wrong = [(town, peer) for town, peer in zip(towns, peers, strict=True) if peer != town[1]]
    print(f"{kind}: {len(towns) - len(wrong)} of {len(towns)}")
    assert len(wrong) <= len(towns) / 1000, wrong[:20]


@pytest.mark.once
def test_precise_fix_on_foreign_cell_keeps_its_country(tmp_path, towns):
    assert route_towns(tmp_path, towns, "foreign_cell") == [country for _, country in towns]
