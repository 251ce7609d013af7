# Fields of eight columns. Written in full, an area near 8e-5 m2 loses its exponent.
variables:
  P: {dist: lognormal, mean: 0.01, cov: 0.15, unit: MN}
  E: {dist: lognormal, mean: 210000, cov: 0.04, unit: MPa}
  A: {dist: lognormal, mean: 8e-5, cov: 0.04, unit: m2}
nodes:
  stretch: {inputs: [P, E, A], unit: mm}
limit_state: 1.9 - stretch
decisions:
  solve: {evaluate: stretch, run: {command: ["{python}", "{spec_dir}/rod8.py"], templates: [rod.bdf]}}
stop: {target: 1e-4}
