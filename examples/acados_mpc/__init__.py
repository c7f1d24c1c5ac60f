"""An MPC in acados on the identified model, by thrust and body rates or by motors."""
