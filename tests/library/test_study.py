import json

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import crashworthy_examples
from crashworthy import InputError, load_study
from crashworthy.study import parse_study
from crashworthy.study.json_schema import study_schema

STUDY = """name: part
parameters:
  t1: {min: 0.7, max: 4.0, unit: mm}
solver: {kind: python, function: "model.py:simulate"}
requirements:
  corridor:
    sections:
      - {to: 28, max: 65}
      - {to: 54, min: 1e1, max: 66}
  limits:
    peak: {max: 250}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("min: 0.7, max: 4.0", "min: 4.0, max: 0.7", "study.yaml: parameters.t1: min (4.0) is not below max (0.7)"),
        ("requirements", "requirments", "unknown key 'requirments'; did you mean 'requirements'?"),
        ("unit:", "units:", "parameters.t1: unknown key 'units'; did you mean 'unit'?"),
        ("kind: python", "kind: pyton", "solver: unknown kind 'pyton'; did you mean 'python'?"),
        ("0.7", "0,7", "write decimals with a point"),
        ("0.7", ".nan", "parameters.t1.min: expected a number"),
        ("to: 54", "to: 20", "section 2 ends at 20.0, not after its start at 28.0"),
        ("max: 65", "max: high", "requirements.corridor.sections[1].max: expected a number, not 'high'"),
        ("{max: 250}", "{}", "requirements.limits.peak: give min, max or both"),
        ("  t1:", "\tt1:", "line 3, column 1: not valid YAML"),
        ("name: part", "name: a\nname: b", "line 2: 'name' is given twice"),
        ("name: part", "name: ../up", "must be up to 100 letters"),
        ("name: part", "name: !!python/object/apply:os.getpid []", "is not allowed"),
        ("name: part", "name: " + "[" * 500 + "]" * 500, "nested more than 30 deep"),
        (
            'python, function: "model.py:simulate"',
            "command, run: ccx -i job",
            "write a list of arguments: [ccx, -i, job]",
        ),
    ],
)
def test_an_error_names_the_place_and_the_cause(old, new, message):
    with pytest.raises(InputError) as refusal:
        parse_study(STUDY.replace(old, new), "study.yaml")
    assert message in str(refusal.value)


def test_aliases_cannot_multiply_without_bound():
    levels = [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]" for k in range(1, 12)]
    with pytest.raises(InputError, match="more than 100000 values"):
        parse_study("\n".join(["a0: &a0 x", *levels]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_as_windows_saves_it(encoding, tmp_path):
    text = STUDY.replace("mm", "µm")
    (tmp_path / "study.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_study(tmp_path).model_dump() == parse_study(text).model_dump()


@pytest.mark.parametrize("name", crashworthy_examples.names())
def test_every_example_fits_the_schema_and_survives_a_round_trip(name):
    file = crashworthy_examples.folder(name) / "study.yaml"
    study = load_study(file)
    assert parse_study(study.to_yaml(), folder=file.parent).model_dump() == study.model_dump()
    jsonschema.validate(yaml.safe_load(file.read_text()), study_schema())


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(0, len(STUDY)), st.integers(0, 12), st.text(" \n:{}[],-&*#\"'0.1ae", max_size=5))
def test_a_damaged_study_is_read_or_refused_but_never_crashes(start, length, insert):
    try:
        study = parse_study(STUDY[:start] + insert + STUDY[start + length :], "study.yaml")
    except InputError as error:
        outcome = str(error)
    else:
        outcome = f"study.yaml: {json.dumps(study.name)}"
    assert outcome.startswith("study.yaml: ")
