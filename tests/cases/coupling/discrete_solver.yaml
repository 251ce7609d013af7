# A count of bars, made from a uniform variable, goes to a solver that needs it whole.
variables:
  s: {dist: uniform, lower: 0, upper: 1}
  f: {dist: normal, mean: 50, std: 4}
  S: {dist: normal, mean: 130, std: 15}
nodes:
  n: 3 + (s > 0.01) + (s > 0.95)
  capacity: {inputs: [n, f]}
limit_state: capacity - S
decisions:
  solve: {evaluate: capacity, run: {command: ["{python}", "{spec_dir}/bars.py", "{n}", "{f}"]}}
