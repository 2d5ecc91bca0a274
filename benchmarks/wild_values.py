"""How many planted wild values are found in real tables, and how many true values are wrongly left out."""

import numpy as np
import pandas as pd

from crashworthy.tables.wild import wild_values
from problems import DATA

DRAWS, ROWS = 20, (30, 100, 400)
SLIPS = {
    "-999": lambda _: -999.0,
    "1e30": lambda _: 1e30,
    "x 1000": lambda value: value * 1000,
    "/ 1000": lambda value: value / 1000,
    "/ 10": lambda value: value / 10,
}
# The columns of the parameters and of the responses, by place.
FILES = {
    "lsdyna_car_pole/car_pole_9param.csv": (range(9), (9, 10, 12)),
    "abaqus_crashbox/crashbox.csv": ((3, 5), range(9, 14)),
    "abaqus_extrusion/training_data_crushing.csv": (range(2, 9), (0, 1)),
    "panel_buckling/axial.csv": (range(5), (6, 7)),
    "bicycle_frames/frames.csv": ((0, 1, *range(3, 37)), range(37, 47)),
    "supercompressible/runs.csv": (range(3), (3, 4)),
}


def columns(file, parameters, responses):
    frame = pd.read_csv(DATA / file)
    for response in responses:
        data = frame.iloc[:, [*parameters, response]].dropna().to_numpy(dtype=float)
        yield data[:, -1], data[:, :-1]


def main():
    rng = np.random.default_rng(0)
    print("| Table | True values named in the whole table | In the samples | " + " | ".join(SLIPS) + " |")
    print("|---" * (3 + len(SLIPS)) + "|")
    for file, places in FILES.items():
        whole, named, seen, found = 0, 0, 0, {slip: [] for slip in SLIPS}
        for values, designs in columns(file, *places):
            whole += len(wild_values(values, designs))
            for size in np.repeat(ROWS, DRAWS):
                rows = rng.permutation(len(values))[:size]
                named, seen = named + len(wild_values(values[rows], designs[rows])), seen + len(rows)
                for slip, changed in SLIPS.items():
                    planted = np.array([changed(values[rows[0]]), *values[rows[1:]]])
                    found[slip].append(any(wild.index == 0 for wild in wild_values(planted, designs[rows])))
        shares = " | ".join(f"{np.mean(hits):.0%}" for hits in found.values())
        print(f"| `{file.partition('/')[0]}` | {whole} | {named} of {seen:,} | {shares} |")


if __name__ == "__main__":
    main()
