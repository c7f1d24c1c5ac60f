# Crazyflie 2.x without decks. Weigh your own, as flown.
mass: 0.027 # kg
frame: flu # x forward, y left, z up
rotors: # M1 to M4; positions in m, spin as seen from above
  - {position: [0.0325, -0.0325, 0.0], spin: ccw}
  - {position: [-0.0325, -0.0325, 0.0], spin: cw}
  - {position: [-0.0325, 0.0325, 0.0], spin: ccw}
  - {position: [0.0325, 0.0325, 0.0], spin: cw}
