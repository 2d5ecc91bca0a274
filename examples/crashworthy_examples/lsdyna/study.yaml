# A template for LS-DYNA. It is tested on recorded result files, not on the solver itself.
# Put your model in main.k, then set the program's name, the wall's and the node's id, and the scales.
# try: crashworthy solver try study.yaml
name: lsdyna
parameters:                            # named as in the deck's *PARAMETER
  t1: {min: 0.7, max: 4.0, unit: mm}
  t2: {min: 0.7, max: 4.0, unit: mm}
solver:
  kind: command
  run: [ls-dyna, i=main.k, ncpu=4, memory=200m]   # MPP: [mpirun, -np, 16, mppdyna, i=main.k]
  files: [main.k]                      # its includes are found and copied too
  timeout: 28800                       # seconds
  parallel: 2                          # licences
  keep: [binout*, messag, mes0000, "*.k"]
  time_unit: s                         # this template is in t, mm, s and N
  outputs:
    force: {file: binout, channel: rwforc/normal_force, id: 1, scale: 0.001, cfc: 600}   # to kN
    deformation: {file: binout, channel: nodout/z_displacement, id: 1, scale: -1}
    energy_ratio: {file: binout, channel: glstat/energy_ratio}
    peak_force: {of: force, take: max}
  energy_balance: {curve: energy_ratio, tolerance: 0.1}
requirements:
  corridor:
    sections:
      - {to: 28, max: 66}
      - {to: 54, max: 66}
  limits:
    peak_force: {max: 250, unit: kN}
training: {budget: 60}
execution: {workers: 2}
