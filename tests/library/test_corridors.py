import numpy as np
import pytest

import crashworthy_examples
from crashworthy import InputError, load_study
from crashworthy.study import parse_study
from crashworthy.vehicle.corridors import corridors
from crashworthy.vehicle.vehicle import Vehicle, load_vehicle
from support.marks import slow

FRONT, REAR = {"name": "front", "sections": [1]}, {"name": "rear", "sections": [2]}
TWO = {
    "speed": 15.6,
    "max_deceleration": 313.92,
    "sections": [{"length": 300, "mass": 2000}] * 2,
    "load_paths": {"main": [FRONT, REAR]},
}
THREE = {
    "speed": 15.6,
    "max_deceleration": 300,
    "sections": [{"length": 200, "mass": mass} for mass in (1500, 1400, 1300)],
    "load_paths": {"main": [{"name": f"c{k}", "sections": [k]} for k in (1, 2, 3)]},
    "order": "inertia",
}


def bounds(vehicle):
    return [
        b
        for levels in corridors(Vehicle(**vehicle)).components.values()
        for level in levels
        for b in (level.min, level.max)
    ]


def with_parts(front=None, rear=None, **keys):
    return TWO | {"load_paths": {"main": [FRONT | (front or {}), REAR | (rear or {})]}} | keys


@pytest.mark.parametrize(
    ("vehicle", "expected"),
    [
        (TWO, [294.48, 516.72, 516.72, 627.84]),
        (TWO | {"objective": "width"}, [331.52, 479.68, 479.68, 627.84]),
        (THREE, [182.70, 328.50, 306.60, 374.64, 347.88, 390.00]),
        # The two lower bounds must add up to 811.2 kN, and the rear's upper one is 627.84.
        (with_parts({"fixed": [350, 400]}), [350, 400, 461.2, 627.84]),
    ],
)
def test_computed_cases(vehicle, expected):
    assert bounds(vehicle) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("objective", "ratio"), [("width", 4), ("volume", 8)])
def test_weights_widen_a_corridor(objective, ratio):
    # With the split s, the widths are 2 s - 811.2 and 627.84 - s.
    low, high, rear_low, rear_high = bounds(with_parts({"weight": 4}, objective=objective))
    assert (high - low) / (rear_high - rear_low) == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize(
    ("vehicle", "words"),
    [
        # Stopping from 22 m/s at 313.92 m/s² takes 770.9 mm.
        (TWO | {"speed": 22}, r"within max_deceleration.* at least 170.9 mm of crush length are missing"),
        (with_parts(rear={"max_force": 300}), r"within front collapsing before rear, max_force of rear \(300 kN\)"),
        (
            with_parts({"min_force": 500}, {"max_force": 450}),
            r"conflict by 50 kN: front collapsing before rear, min_force of front .* max_force of rear",
        ),
        (with_parts({"min_force": 450}, {"max_force": 450}), "leave a corridor no width"),
    ],
)
def test_an_impossible_vehicle_is_told_why(vehicle, words):
    with pytest.raises(InputError, match=words):
        corridors(Vehicle(**vehicle))


def test_components_become_a_deformation_space():
    main = [
        {"name": "a", "position": 0, "length": 200, "crushable": 0.5, "mass": 20},
        {"name": "b", "position": 200, "length": 800, "crushable": 0.75, "mass": 100},
    ]
    lower = [{"name": "c", "position": 300, "length": 700, "crushable": 0.5, "mass": 40}]
    found = corridors(Vehicle(speed=10, max_deceleration=300, mass=1000, load_paths={"main": main, "lower": lower}))
    # The lower path touches after 300 mm and is solid 350 mm later.
    assert found.space.lengths.tolist() == [100, 200, 350]
    assert found.space.masses.tolist() == [990, 930, 910]
    assert [level.to for level in found.components["b"]] == [200, 550]


def random_vehicle(rng):
    count = int(rng.integers(2, 9))
    sections = [{"length": rng.uniform(40, 200), "mass": mass} for mass in np.sort(rng.uniform(900, 2000, count))[::-1]]
    paths = {}
    for path in range(rng.integers(1, 4)):
        groups = np.split(
            np.arange(rng.integers(count) if path else 0, count) + 1, np.sort(rng.integers(count, size=2))
        )
        paths[f"p{path}"] = [
            {"name": f"p{path}c{k}", "sections": g.tolist(), "weight": rng.uniform(0.5, 2)}
            for k, g in enumerate(groups)
            if len(g)
        ]
    speed = np.sqrt(2 * 300 * sum(s["length"] for s in sections) / 1000 * rng.uniform(0.2, 0.44))
    return Vehicle(
        speed=speed,
        max_deceleration=300,
        sections=sections,
        load_paths=paths,
        objective=rng.choice(["volume", "width"]),
        order=rng.choice(["force", "inertia"]),
    )


@pytest.mark.parametrize("seed", [*range(4), *slow(*range(4, 12))])
def test_any_curves_within_the_corridors_stop_the_vehicle_in_time_and_gently(seed):
    rng = np.random.default_rng(seed)
    vehicle = random_vehicle(rng)
    found = corridors(vehicle).components
    ends = np.cumsum([section.length for section in vehicle.sections]) / 1000
    masses = np.array([section.mass for section in vehicle.sections])
    # The softest curves, the hardest, and twenty that wander between the bounds.
    phases, swings, levels = (
        rng.uniform(0, 7, 22),
        np.append([0, 0], np.full(20, 0.5)),
        np.append([0, 1], np.full(20, 0.5)),
    )
    low, high = np.zeros((2, len(ends) + 1))
    for component in vehicle.components:
        for section, level in zip(component.sections, found[component.name], strict=True):
            low[section - 1] += 1000 * level.min
            high[section - 1] += 1000 * level.max
    x, v, hardest = np.zeros(22), np.full(22, vehicle.speed), 0.0
    while (v > 0).any() and x.max() < 2 * ends[-1]:
        j = np.searchsorted(ends, x).clip(max=len(ends) - 1)
        deceleration = (low[j] + (high - low)[j] * (levels + swings * np.sin(300 * x + phases))) / masses[j]
        hardest = max(hardest, deceleration[v > 0].max())
        v = np.maximum(v - 4e-6 * deceleration, 0)
        x += 4e-6 * v
    assert x.max() <= 1.001 * ends[-1]
    assert x[0] > ends[-1] * 0.98 or low[len(ends) - 1] < 1
    assert hardest <= (high[:-1] / masses).max() == pytest.approx(300)


def test_a_study_takes_its_corridor_from_a_vehicle_but_not_over_the_wire():
    folder = crashworthy_examples.folder("front-end")
    levels = corridors(load_vehicle(folder / "vehicle.yaml")).components["crashbox"]
    study = load_study(folder)
    assert [section.model_dump() for section in study.requirements.corridor.sections] == [
        vars(level) for level in levels
    ]
    assert parse_study(study.by_name().to_yaml(), remote=True).requirements == study.requirements
    with pytest.raises(InputError, match="may not name"):
        parse_study((folder / "study.yaml").read_text(), folder=folder, remote=True)
