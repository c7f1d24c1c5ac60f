# PX4 logs as github.com/ethz-asl/data-driven-dynamics resamples them.
time: {column: timestamp, unit: us}
acceleration: {columns: [acc_b_x, acc_b_y, acc_b_z], unit: m/s^2}
rate: {columns: [ang_vel_x, ang_vel_y, ang_vel_z], unit: rad/s}
frame: frd
commands: {columns: [u0, u1, u2, u3], range: [1000, 2000]}
