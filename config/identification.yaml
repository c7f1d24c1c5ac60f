# Every parameter of the identification node, at its default. Pass a copy as params_file.
/**:
  ros__parameters:
    vehicle: "" # the launch argument overrides it
    px4_namespace: "" # likewise, when given
    method: default # or paper
    buffer_duration: 90.0 # s of the latest data that each fit sees, 5 to 600
    fit_period: 1.0 # s, 0.1 to 60
    save_path: quad_sysid_model.json # where ~/save writes
