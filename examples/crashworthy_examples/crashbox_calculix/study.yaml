# The crashbox of Ascia et al. (2024) on a real finite-element solver. Needs `ccx` (apt-get install calculix-ccx).
# try: crashworthy solver try study.yaml
name: crashbox-calculix
parameters:
  t1: {min: 0.7, max: 4.0, unit: mm}
  t2: {min: 0.7, max: 4.0, unit: mm}
  m: {min: 20, max: 200, unit: kg}
solver:
  kind: command
  run: [ccx, -i, crashbox]
  files: [crashbox.inp]                # mesh.inp comes along as its include
  environment: {OMP_NUM_THREADS: 1}
  timeout: 600
  end_time: 1
  outputs:
    force: {file: crashbox.dat, channel: total_force/fz, scale: -0.004}   # four quarters, N to kN
    deformation: {file: crashbox.dat, channel: displacements/vz, scale: -1}
  impact: {mass: m, speed: 8.5}        # the crush is static; the impactor enters by its energy
requirements:
  corridor:
    max_deformation: 54
    sections:
      - {to: 28, min: 0, max: 65.93}
      - {to: 54, min: 0, max: 66.02}
training: {budget: 60, initial: 20}
execution: {workers: 2}
