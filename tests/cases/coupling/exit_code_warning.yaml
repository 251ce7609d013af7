# A solver whose exit code for success is not 0.
variables:
  P: {dist: lognormal, mean: 10, cov: 0.2}
  k: {dist: lognormal, mean: 1000, cov: 0.1}
nodes:
  u: {inputs: [P, k]}
limit_state: 0.02 - u
decisions:
  solve: {evaluate: u, run: {command: ["{python}", "{spec_dir}/warns.py", "{P}", "{k}"], exit_codes: [0, 8]}}
