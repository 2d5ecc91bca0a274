import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crashworthy import InputError
from crashworthy_gateway.decks import Deck
from crashworthy_gateway.decks.slots import spell
from support.outside import shared


def changed(folder, files, values, integers=()):
    deck = Deck(folder, files, {name: name in integers for name in values})
    return [(str(change.file), change.new) for change in deck.changes(deck.fit(values))]


def written(tmp_path, name, text, values, integers=()):
    (tmp_path / name).write_bytes(text.encode("latin-1"))
    deck = Deck(tmp_path, [name], {name: name in integers for name in values})
    deck.write(tmp_path / "run", deck.fit(values))
    return (tmp_path / "run" / name).read_bytes().decode("latin-1")


def test_fixed_form_changes_only_its_fields(tmp_path):
    folder, values = (shared("decks/lsdyna_car_pole"), {"tbumper": 2.123456789012, "TRAILF": 4.5, "ybody": 321.0})
    deck = Deck(folder, ["main_v223.k"], dict.fromkeys(values, False))
    assert deck.fit(values) == values | {"tbumper": 2.12345679}
    deck.write(tmp_path, deck.fit(values))
    expected = (folder / "main_v223.k").read_bytes()
    for old, new in (
        (b"tbumper         3", b"tbumper2.12345679"),
        (b"trailf         5", b"trailf       4.5"),
        (b"ybody       400", b"ybody     321.0"),
    ):
        expected = expected.replace(old, new)
    assert (tmp_path / "main_v223.k").read_bytes() == expected
    assert (tmp_path / "car6_crash_v223.k").read_bytes() == (folder / "car6_crash_v223.k").read_bytes()
    assert (deck.end_time({}), deck.unread) == (0.2, [])


def test_comma_form():
    assert changed(shared("decks/lsdyna_car_pole"), ["main_v223_param.k"], {"trailb": 1.25, "yrailf": 500.0}) == [
        ("main_v223_param.k", "rtbumper,2.9785,rtrailb,1.25,rtrailf,3.38227,ryrailf,500.0")
    ]


def test_a_deck_without_parameters_gives_its_end_time():
    deck = Deck(shared("decks/lsdyna_car_pole"), ["car5.k"], {"t": False})
    assert (deck.placed, deck.end_time({})) == (set(), 0.05)


def test_expressions_follow_their_parameters_and_can_be_set():
    lines = changed(shared("decks/lsdyna_expression"), ["Boundary_v5.K"], {"panelh": 75.5, "gluew": 6.0})
    assert [line for _, line in lines] == ["rpanelw   20.0      rpanelh         75.5", "rgluew           6.0"]


@pytest.mark.parametrize(
    ("main", "name", "files"),
    [
        ("collision/main.k", "scale", ["module_a.k", "module_b.k"]),
        ("collision/main_with_consumer.k", "scale", ["module_a.k", "module_b.k"]),
        ("collision_local/main.k", "scale", ["module_a_local.k", "module_b_local.k"]),
        ("local/top.k", "loc", ["include_with_local.k"]),
        ("local/sibling_test_top.k", "aloc", ["sibling_a.k"]),
        ("local/sibling_test_top.k", "shr", ["sibling_test_top.k"]),
        ("nonlocal/top.k", "pm_main", ["top.k"]),
        ("sibling/main.k", "msid", ["params.k"]),
    ],
)
def test_definitions_are_found_through_includes(main, name, files):
    folder = shared("decks/lsdyna_include_scoping") / main
    assert changed(folder.parent, [folder.name], {name: 7.5}) == [(f, f"R{name:<9}{7.5:>10}") for f in files]


def test_abaqus_parameters_and_uqlink_placeholders():
    folder = shared("decks/abaqus_parameter_uqlink")
    assert changed(folder, ["TenBarTruss.inp"], {"Load": -2e5}) == [("TenBarTruss.inp", " Load = -200000.0")]
    assert changed(folder, ["TenBarTruss.inp.tpl"], {"X0002": 1.5}) == [("TenBarTruss.inp", "1.5")]


def test_dakota_templates():
    folder = shared("decks/dakota")
    lines = [line.split("#")[0].strip() for _, line in changed(folder, ["cantilever.template"], {"w": 2.5})]
    assert lines[:4] == ["width = 2.5", "thickness = 1.0", "length = 10.0", "youngs_modulus = 29000000.0"]
    lines = ["".join(line.split()) for _, line in changed(folder, ["fe.inp.app"], {"S": 10.0, "B": 3.0, "P": 5.0})]
    assert lines[:4] == ["", "", "", "2,2.5,0.0"]
    assert {"5,2.5,1.5", "9,2,2.5,"} <= set(lines)
    with pytest.raises(InputError, match=r"fe.inp.app: line 10: 'B' is not a parameter"):
        Deck(folder, ["fe.inp.app"], {"S": False, "P": False})


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "a.k",
            "$ \xe4 <<t>>\r\n*MAT\r\n         1<<t>><<2*t>>\r\n",
            "$ \xe4 <<t>>\r\n*MAT\r\n         1       1.5       3.0\r\n",
        ),
        ("a.k", "*PARAMETER\nrp1,<<t>>\n", "*PARAMETER\nrp1,1.5\n"),
        ("a.k", "*parameter\n$ c\nR T\n*END\n", "*parameter\n$ c\nR T              1.5\n*END\n"),
        (
            "a.k",
            "*KEYWORD LONG=Y\n*PARAMETER\nrt" + " " * 35 + "9.0\n",
            "*KEYWORD LONG=Y\n*PARAMETER\nrt" + " " * 35 + "1.5\n",
        ),
        (
            "a_0000.rad",
            "/PARAMETER/GLOBAL/REAL/1\n\n# c\nt         2\n/END\n",
            f"/PARAMETER/GLOBAL/REAL/1\n\n# c\nt{1.5:29}\n/END\n",
        ),
        ("a.inp", "*Parameter\nt = 2*3  # wall\n*Shell\n<t>,\n", "*Parameter\nt = 1.5  # wall\n*Shell\n<t>,\n"),
        ("a.json", '{"t": {t}, "u": {"v": {t:6}}}', '{"t": 1.5, "u": {"v":    1.5}}'),
        ("a.py", 'print(f"{t}", <<t>>, 1 << 2 >> 1)', 'print(f"{t}", 1.5, 1 << 2 >> 1)'),
    ],
)
def test_each_syntax(tmp_path, name, text, expected):
    assert written(tmp_path, name, text, {"t": 1.5}) == expected


def test_integer_fields_need_integer_parameters(tmp_path):
    text = "*PARAMETER\nin                 3\n"
    assert written(tmp_path, "a.k", text, {"n": 12.0}, integers="n") == "*PARAMETER\nin                12\n"
    with pytest.raises(InputError, match="integer: true"):
        written(tmp_path, "a.k", text, {"n": 12.0})


@pytest.mark.parametrize("code", ["__import__('os').getpid()", "t.real", "[t][0]", "t if t else 1"])
def test_a_placeholder_is_arithmetic_and_never_code(tmp_path, code):
    with pytest.raises(InputError, match="line 1"):
        written(tmp_path, "a.txt", f"<<{code}>>", {"t": 1.5})


def test_an_include_above_the_study_stays_inside_the_run(tmp_path):
    shutil.copytree(shared("decks/lsdyna_include_scoping/sibling"), tmp_path / "common")
    (tmp_path / "study").mkdir()
    (tmp_path / "study/main.k").write_text("*KEYWORD\n*INCLUDE\n../common/params.k\n")
    deck = Deck(tmp_path / "study", ["main.k"], {"ssid": False})
    deck.write(tmp_path / "run", {"ssid": 1.0})
    assert "Rssid            1.0" in (deck.working_folder(tmp_path / "run") / "../common/params.k").read_text()
    assert "1234" in (tmp_path / "common/params.k").read_text()
    assert deck.unread == ["ssid"]


def test_a_missing_include_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a.k: includes 'mesh.k', which does not exist"):
        written(tmp_path, "a.k", "*INCLUDE\nmesh.k\n", {})


@settings(derandomize=True, max_examples=300)
@given(st.floats(-1e30, 1e30).filter(lambda value: value == 0 or abs(value) > 1e-30), st.integers(10, 20))
def test_a_value_always_fits_and_is_stable(value, width):
    text = spell(value, width)
    assert len(text) <= width
    assert float(text) == pytest.approx(value, rel=1e-3)
    assert float(spell(float(text), width)) == float(text)
