# Holybro X500 as PX4's Gazebo model has it. Weigh your own, as flown.
mass: 2.064 # kg
frame: frd # x forward, y right, z down
rotors: # in the order of the motor commands; positions in m, spin as seen from above
  - {position: [0.174, 0.174, 0.0], spin: ccw}
  - {position: [-0.174, -0.174, 0.0], spin: ccw}
  - {position: [0.174, -0.174, 0.0], spin: cw}
  - {position: [-0.174, 0.174, 0.0], spin: cw}
