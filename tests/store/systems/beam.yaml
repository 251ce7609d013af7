variables:
  x: {dist: normal, mean: 0, std: 1}
nodes:
  g: {inputs: [x]}
limit_state: g
decisions:
  solve: {evaluate: g, run: {command: ["{python}", "{spec_dir}/solver.py", "{x}"]}}
stop: {max_experiments: 2}
