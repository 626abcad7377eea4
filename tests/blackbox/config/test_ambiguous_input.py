"""Text that could mean two things is read as it was meant, or gives an error that names it."""
import json

import pytest

from support import PEMEA_TOOL, get_shared_path, run_program

pytestmark = pytest.mark.once
NODE = "[node]\nrole = psp\nuri = https://psp.localhost/\ntimezone = Europe/Paris\n"
PEER = "[peer b]\ntype = PSAP\nuri = https://b.localhost/\ndefault = yes\n" \
    "[peer a]\ntype = PSAP\nuri = https://a.localhost/\n"
URI = "https://a.localhost/"


def build_ring(x):
    return [[x, 47], [x + 1, 47], [x + 1, 48], [x, 48], [x, 47]]


def format_collection(*properties):
    """Returns a square for each of `properties`, from longitude 1 eastward."""
    return json.dumps({"type": "FeatureCollection", "features": [
        {"type": "Feature", "properties": own, "geometry": {
            "type": "Polygon", "coordinates": [build_ring(x)]}}
        for x, own in enumerate(properties, 1)]})


AREAS = format_collection({"code": "01", "name": "Ain"}, {"code": "02", "name": "Aisne"})
LAYERS = json.dumps({"type": "Topology", "arcs": [build_ring(1), build_ring(2)], "objects": {
    layer: {"type": "GeometryCollection", "geometries": [
        {"type": "Polygon", "arcs": [[arc]], "id": "01", "properties": {"name": "X", "nr": 7}}]}
    for arc, layer in enumerate(["provinces", "regions"])}})


@pytest.fixture
def run(tmp_path):
    """A function that runs pemea, with `keys` for the peer a, and `files` named by keyword."""
    def run_pemea(*arguments, keys="", input=None, **files):
        for name, text in {"conf": NODE + PEER + keys, "areas": AREAS, **files}.items():
            (tmp_path / name).write_text(text)
        return run_program(PEMEA_TOOL, *arguments, cwd=tmp_path, input=input)
    return run_pemea


def route_points(run, text="47.5 1.5\n47.5 2.5\n", *flags, **options):
    return run("route", "-c", "conf", "--points", "-", *flags, input=text, **options)


def assert_fails(result, *parts):
    assert result.returncode == 1 and all(part in result.stderr for part in parts), result


@pytest.mark.parametrize("keys", [
    "hours = Mo-Fr 08:00-20:00 ; Sa 09:00-13:00", "hours = 24/7 ; Sunday off",
    "hours = Mo-Fr 08:00-20:00 ; Sa 9h-13h", "hours = 08:00-20:00 ; Mo-Fr", "countries = FR ; MC",
    "countries = FR,\n  ES ; AD, MC ; small", "mcc = 208 ; 340", "civic = AT/Wien ; AT/Tirol",
    "fallback = none ; b", "services = police ; fire", "areas = areas ; more.geojson",
    "areas = areas\nselect = code=01 ; 02", "areas = areas\nselect = name=Ain ; Aisne",
    "capabilities = IM ; RTT", "[node]\nlisten = 127.0.0.1:1 ; [::1]:1"])
def test_semicolon_comment_with_form_of_list_items_fails(run, keys):
    line = (NODE + PEER + keys).count("\n") + 1
    assert_fails(route_points(run, keys=keys), f"conf:{line}: ", "could be a comment")


def test_other_comments_are_ignored(run):
    result = route_points(run, keys="areas = areas ; from IGN\nselect = code=01 ; Ain\n; 02\n"
                          "countries = ES ; Spain\nmcc = 214 ; ES\ncivic = AT/Wien # AT/Tirol\n"
                          "fallback = b ; at night\nhours = Mo-Su 00:00-24:00 ; We are always in")
    assert (result.stdout.split(), result.stderr) == (["a", "b"], "")


@pytest.mark.parametrize("keys", [
    "countries = GB ; UK", "countries = FR ; to do", "countries = FR, MC ; MC", "mcc = 208 ; 208",
    "countries = FR ; France", "countries = DE ; EU", "fallback = b ; b",
    "services = police ; Police", "hours = Mo-Su off", "[node]\nlisten = 127.0.0.1:1 ; eth0.100"])
def test_value_with_one_reading_is_accepted(run, keys):
    result = route_points(run, keys=f"default = yes\n{keys}")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("keys, reason", [
    ("hours = 08:00-20:00 Mo-Fr", "days before their times"),
    ("hours = 08:00-20:00, Mo-Fr", "days before their times"),
    ("hours = 08:00-20:00 Mo-Fr 09:00-13:00 Sa", "days before their times"),
    ("hours = Mo-Fr 08:00-12:00; 14:00-18:00", "the days to which these times apply"),
    ("hours = Mo-Fr 08:00-12:00; Mo-Fr 14:00-18:00", "would erase the previous one"),
    ("hours = Mo-Fr 08:00-20:00, Fr 08:00-16:00", "adds nothing"),
    ("hours = Mo-Su 08:00-20:00 ;\n  We 10:00-12:00", "adds nothing"),
    ("hours = Mo-Fr 9:00-5:00", "at '5:00', expected a 24-hour time"),
    ("hours = Su off", "a time at which it is open"),
    ("civic = AT/Wien AT/Tirol", "has two regions"),
    ("delivery = pull\npull_group = north, south", "must be one name"),
    (f"[peer c]\ntype = PSAP\nuri = {URI},https://c.localhost/", "must be one URI"),
])
def test_value_with_two_readings_fails(run, keys, reason):
    assert_fails(route_points(run, keys=keys), "conf:", reason)


@pytest.mark.parametrize("hours, expected", [
    ("Mo-Fr, 08:00-20:00", "abb"), ("Mo-Fr: 08:00-20:00", "abb"), ("20:00-08:00, Sa-Su", "baa"),
    ("Mo-Fr 08:00-20:00 ; Sa-Su closed", "abb"), ("08:00-20:00 Sa off", "abb")])
def test_hours_are_read_as_meant(run, hours, expected):
    assert "".join(
        route_points(run, "47.5 1.5", "--time", f"2026-03-{at}",
                     keys=f"countries = FR\nfallback = b\nhours = {hours}").stdout.strip()
        for at in ("23T12:00", "23T22:00", "28T12:00")) == expected


@pytest.mark.parametrize("areas, select, reason", [
    (LAYERS, "id=01", "name the layer, as in provinces/01"), (LAYERS, "name=X", "layer regions"),
    (LAYERS, "nr=7", "layer regions"),
    (format_collection({"id": 1, "name": "A"}, {"id": "01", "name": "B"}), "id=01", '"B"'),
    (format_collection({"code": 1, "name": "A"}, {"code": 2, "name": "A"}), "name=A", "ambiguous"),
    (format_collection({"name": "Côte"}, {"name": "Coté"}), "name=Cote", "ambiguous"),
    (AREAS + format_collection({"code": "01", "name": "Guadeloupe"}), "code=01", '"Guadeloupe"'),
    (AREAS.replace('"name"', '"code"'), "code=Ain", "duplicate object key"),
    (AREAS.replace('"geometry"', '"geometry": {}, "geometry"'), "code=01", "duplicate object key"),
], ids=range(9))
def test_value_that_selects_unrelated_areas_fails(run, areas, select, reason):
    assert_fails(route_points(run, keys=f"areas = areas\nselect = {select}", areas=areas), reason)


def test_duplicate_property_that_selects_nothing_is_accepted(run):
    areas = AREAS.replace('"name"', '"name": "", "name"')
    result = route_points(run, keys="areas = areas\nselect = code=01", areas=areas)
    assert result.stdout.split() == ["a", "b"], result


def test_code_of_two_areas_in_two_files_fails(run):
    assert_fails(route_points(run, keys="areas = areas other\nselect = code=01",
                              other=format_collection({"code": "01", "name": "Guadeloupe"})),
                 '"Ain" in areas, and "Guadeloupe" in other')


@pytest.mark.parametrize("areas, select, expected", [
    (LAYERS, "id=regions/01", "ba"), (LAYERS, "layer=provinces", "ab"),
    (format_collection(*[{"id": 1, "name": "A"}] * 2), "id=1", "aa"),
    (format_collection({"code": 1, "name": "A"}, {"code": 1, "name": "B"}), "code=1", "aa"),
], ids=range(4))
def test_layer_or_group_selects_its_areas(run, areas, select, expected):
    result = route_points(run, keys=f"areas = areas\nselect = {select}", areas=areas)
    assert result.stdout.split() == list(expected), result.stderr


@pytest.mark.parametrize("table, reason", [
    (f"code,uri,hours\n01,{URI},Mo 08:00-20:00, Sa 09:00-13:00", "2: the row has more cells"),
    (f"01,{URI}\n02,{URI},03", "2: the row has more cells"),
    (f"code,uri,hours,note\n01,{URI},Mo 08:00-20:00, Sa 09:00-13:00", "could be part of hours"),
    (f"code,uri,countries,note\n01,{URI},FR,MC,\n", "'MC' could be part of countries"),
    (f"code,uri,code\n01,{URI},02", "two columns are named 'code'"),
    (f"code,uri,Opening hours\n01,{URI},24/7", "'Opening hours' would be ignored"),
    (f"code,uri,mcc\n01,{URI},208\ncode,uri,priority\n02,{URI},208", "3: this header differs"),
    (f'code,uri,note\n01,{URI},"x\n02,{URI},y"\n', "2: a quoted cell encloses the next rows"),
])
def test_peers_table_with_two_readings_fails(run, table, reason):
    assert_fails(run("peers", "--areas", "areas", "table", table=table), "table:", reason)


@pytest.mark.parametrize("table, reason", [
    ("1,47.5,1.5", "1: expected a latitude"), ("47 30 0 1 30 0", "1: expected a latitude"),
    ("47,5,1,5", "1: expected a latitude"), ("lat,lon\n47,5,1,5", "2: expected a latitude"),
    ("name,height,lat,lon\nA, B,35.0,47.5,1.5", "2: expected a latitude"),
    ("lat,lon\n", "no line has a point"), ("lat,lon,lat,lon\n47.5,1.5,47.5,2.5", "several columns"),
    ("lat,lon,radius\n47.5,1.5,1,500", "2: expected a radius"),
    ('lat,lon,radius\n47,1,"1,500"', "2: expected a radius"),
    ("lat,lon,radius,accuracy\n47.5,1.5,1,2", "radius must be in one column"),
    ("lat,lon,radius (miles)\n47.5,1.5,1", "in metres or km"),
    ('lat,lon,name\n47.5,1.5,"A\n47.5,2.5,B\n47.5,2.5,C"', "3: a quoted cell"),
])
def test_points_table_with_two_readings_fails(run, table, reason):
    assert_fails(route_points(run, table, keys="countries = FR"), reason)


@pytest.mark.parametrize("header, cell, expected", [
    ("horizontal_accuracy", "100000", "a"), ("vertical_accuracy", "100000", "b"),
    ("radius in km", "100", "a"), ("radius_km", "100 m", "b"), ("radius", "100km", "a")])
def test_points_radius_has_unit_of_cell_or_header(run, header, cell, expected):
    result = route_points(run, f"lat,lon,{header}\n42,-9.6,{cell}", keys="countries = ES")
    assert (result.stdout.strip(), result.stderr) == (expected, "")


@pytest.mark.parametrize("entities, reason", [
    ("id,type,domain,domain\n1,PSP,a.localhost,b.localhost", "1: two columns are named"),
    ("id,type,domain\n1,AP,c.localhost\nAcme, Inc,PSP,a.localhost", "3: the row has more columns"),
    ("id,type,domain\n1,AP,c.localhost\n2,a.localhost,PSP", "3: the domain is 'PSP'"),
    ("id,type,domain\n1,PSP,a.localhost ; b.localhost", "2: the text after ';'"),
    ('id,type,domain\n"1,PSP,a.localhost\n2,PSP,b.localhost\n3",AP,c.localhost', "2: a quoted"),
])
def test_entity_list_with_two_readings_fails(run, entities, reason):
    assert_fails(run("check", "-c", "conf", keys="[registry]\nsource = list", list=entities),
                 f"list:{reason}")


@pytest.mark.parametrize("callers", ["+33 1 23 45, +33 6 78 90", "+33639980112, 34", 33639980112])
def test_call_file_with_joined_or_numeric_callers_fails(run, callers):
    assert_fails(run("send", "--print", "--call", "call", "--country", "FR",
                     call=json.dumps({"callers": callers})), "callers must be")


def test_call_file_keeps_every_digit_of_integer(run):
    call = '{"msg_seq": 12345678901234567, "callers": ["+33639980112"]}'
    assert "12345678901234567" in run("send", "--print", "--call", "call", "--country", "FR",
                                      call=call).stdout


def test_shared_cases_fail_with_their_causes(run):
    def read_case(name):
        return get_shared_path(f"cases/{name}").read_text()
    assert_fails(route_points(run, conf=NODE + read_case("hours-space-before-semicolon.conf")),
                 "'; Sa 09:00-13:00' could be a comment")
    assert_fails(route_points(run, conf=NODE + read_case("hours-days-after-times.conf")),
                 "at 'Mo-Fr', expected days before their times")
    assert_fails(route_points(run, keys="areas = areas\nselect = id=01",
                              areas=read_case("areas-same-id-in-two-layers.topojson")),
                 "Araba", "Andalucia")
    assert_fails(run("peers", "--areas", "areas", "table", areas=AREAS.replace("01", "67"),
                     table=read_case("peers-more-cells-than-header.csv")), "more cells")
