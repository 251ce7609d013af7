name: Two-storey frame, the least margin of five mechanisms
variables:
  C1: {dist: lognormal, mean: 110, cov: 0.12}
  C2: {dist: lognormal, mean: 70, cov: 0.12}
  B1: {dist: lognormal, mean: 200, cov: 0.12}
  B2: {dist: lognormal, mean: 150, cov: 0.12}
  H1: {dist: gumbel, mean: 28, cov: 0.25}
  H2: {dist: gumbel, mean: 22, cov: 0.3}
  V1: {dist: normal, mean: 110, cov: 0.15}
  V2: {dist: gumbel, mean: 65, cov: 0.22}
nodes:
  margin:
    inputs: [C1, C2, B1, B2, H1, H2, V1, V2]
limit_state: margin
decisions:
  solver:
    evaluate: margin
    run:
      expression: >-
        min(4*C1 - 0.776*4.5*(H1 + H2), 4*C2 - 0.776*5*H2, 4*B1 - 0.776*4*V1, 2*B2 + 2*C2 - 0.776*4*V2, 2*C1 + 4*B1 +
        2*B2 + 2*C2 - 0.776*(4.5*H1 + 9.5*H2 + 4*V1 + 4*V2))
reference: {pf: 1.180e-03, source: crude Monte Carlo with 2e7 samples}
