# A template for OpenRadioss. It is tested on recorded result files, not on the solver itself.
# Put your model in run_0000.rad, then name the two channels: a wrong name is answered with the list.
# try: crashworthy solver try study.yaml
name: openradioss
parameters:                            # named as in the deck's /PARAMETER
  t1: {min: 0.7, max: 4.0, unit: mm}
solver:
  kind: command
  run:                                 # these need OPENRADIOSS_PATH, RAD_CFG_PATH and LD_LIBRARY_PATH set
    - [starter_linux64_gf, -i, run_0000.rad, -np, 1]
    - [engine_linux64_gf, -i, run_0001.rad]
    - [th_to_csv_linux64_gf, runT01]
  files: [run_0000.rad, run_0001.rad]
  environment: {OMP_NUM_THREADS: 4, OMP_STACKSIZE: 400m}
  timeout: 28800
  time_unit: ms                        # this template is in kg, mm, ms and kN
  outputs:
    # Without /TH/TITLE in the engine deck, a wall's columns are impulses.
    force: {file: runT01.csv, channel: Rigid walls 1 wall var 23, impulse: true, scale: -1, cfc: 600}
    deformation: {file: runT01.csv, channel: Nodes 1 impactor var 29, scale: -1}
requirements:
  corridor:
    sections:
      - {to: 28, max: 66}
      - {to: 54, max: 66}
training: {budget: 60}
