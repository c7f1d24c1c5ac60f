# Every parameter of the excitation node, at its default. Add these lines to your params_file.
/**/quad_sysid_excitation:
  ros__parameters:
    identification_node: quad_sysid # the node whose whole model ends the excitation
    max_duration: 15.0 # s from the call, 3 to 120
    strength: 1.0 # factor on the largest signal, 0.1 to 1.5

    # To start.
    min_height: 1.5 # m above the ground
    max_start_speed: 0.5 # m/s
    min_battery: 0.3 # share of the charge; 0 needs no battery_status

    # To go on.
    max_distance: 1.5 # m from the start
    max_height_change: 1.0 # m
    max_tilt: 35.0 # degrees
    max_rate: 220.0 # degrees a second, about any axis
    max_saturation: 0.5 # share of half a second in which a motor is at an end of its range
