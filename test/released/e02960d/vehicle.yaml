# Written by quad-sysid init from '--frame octo_x --arm 0.4'. Check it against your vehicle.
mass: 5.5 # kg, as flown
frame: frd # x forward, y right, z down
# In the order of the motor commands. Positions are in m from the centre of mass, spin is
# as seen from above, and an optional axis gives the direction of thrust.
rotors:
  - {position: [0.36955, 0.15307, 0.0], spin: cw} # motor 1
  - {position: [-0.36955, -0.15307, 0.0], spin: cw} # motor 2
  - {position: [0.15307, 0.36955, 0.0], spin: ccw} # motor 3
  - {position: [-0.36955, 0.15307, 0.0], spin: ccw} # motor 4
  - {position: [0.36955, -0.15307, 0.0], spin: ccw} # motor 5
  - {position: [-0.15307, -0.36955, 0.0], spin: ccw} # motor 6
  - {position: [0.15307, -0.36955, 0.0], spin: cw} # motor 7
  - {position: [-0.15307, 0.36955, 0.0], spin: cw} # motor 8
thrust_model_factor: 0.3 # PX4's THR_MDL_FAC. Without it a ULog's value is used, else 0.
