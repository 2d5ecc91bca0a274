# A front end of seven components on two load paths. The figures are plausible, and those of no real car.
# It is one half of a symmetric car of 1400 kg.
name: front-end
speed: 15.6                  # m/s, which is 56 km/h
max_deceleration: 300        # m/s²
mass: 700                    # kg
load_paths:                  # positions and lengths in mm, masses in kg, forces in kN
  main:
    - {name: bumper, position: 0, length: 100, crushable: 0.8, mass: 4, max_force: 35}
    - {name: crashbox, position: 100, length: 120, crushable: 0.6, mass: 1, max_force: 70, weight: 3}
    - {name: front-rail, position: 220, length: 380, crushable: 0.75, mass: 30}
    - {name: rear-rail, position: 600, length: 400, crushable: 0.7, mass: 60}
  lower:
    - {name: radiator, position: 110, length: 160, crushable: 0.8, mass: 10, fixed: [8, 14]}
    - {name: subframe-front, position: 270, length: 330, crushable: 0.75, mass: 20}
    - {name: subframe-rear, position: 600, length: 400, crushable: 0.7, mass: 40}
objective: volume
