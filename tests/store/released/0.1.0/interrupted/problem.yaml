name: Interrupted run
variables:
  x: {dist: normal, mean: 0, std: 1}
  y: {dist: normal, mean: 0, std: 1}
nodes:
  g: {inputs: [x, y], initial: 8}
limit_state: g
decisions:
  solve: {evaluate: g, run: {expression: 2.5 - (x + y) / 2**0.5 + 0.1 * (x - y)**2}}
design: {preset: paper}
stop: {cov: 0.1}
