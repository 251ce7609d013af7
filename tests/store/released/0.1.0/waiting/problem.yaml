name: Waiting run
variables:
  R: {dist: normal, mean: mu, std: 1}
  S: {dist: normal, mean: 2, std: 0.5}
parameters:
  mu: {dist: normal, mean: 5, std: 0.6}
nodes:
  effect: {inputs: [S]}
limit_state: R - effect
decisions:
  solve: {evaluate: effect, cost: 0.1, run: {expression: 1.1 * S}}
  gauge: {measure: mu, noise: 0.1, cost: 5}
stop: {target: 1e-2}
