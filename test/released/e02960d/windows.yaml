thrust:
  - {log: sample.ulg, start: 15, end: 23}
roll_pitch:
  - {start: 23, end: "0:32"}
yaw:
  - {start: 32, end: 40}
