# Betaflight's logs, as blackbox_decode writes them by default. Check the three marked values
# against the log's header.
time: {column: time (us), unit: us}
acceleration:
  columns: ["accSmooth[0]", "accSmooth[1]", "accSmooth[2]"]
  unit: g
  scale: 0.00048828125 # 1 / acc_1G
rate:
  columns: ["gyroADC[0]", "gyroADC[1]", "gyroADC[2]"]
  unit: deg/s
  # filter: [{cutoff: 250, order: 1}, {cutoff: 500, order: 1}] # the gyro's low-passes
frame: flu
commands:
  columns: ["motor[0]", "motor[1]", "motor[2]", "motor[3]"]
  range: [158, 2047] # motorOutput
