name: Sway column whose second-order analysis diverges near the critical load
variables:
  N: {dist: gumbel, mean: 300, cov: 0.2}
  H: {dist: gumbel, mean: 12, cov: 0.3}
  EI: {dist: lognormal, mean: 5200, cov: 0.15}
  Mp: {dist: lognormal, mean: 150, cov: 0.1}
  k: {dist: lognormal, mean: 1, cov: 0.08}
nodes:
  worst:
    inputs: [N, H, EI, Mp, k]
limit_state: 1 - worst
decisions:
  solver:
    evaluate: worst
    on_failure: unsafe
    run:
      expression: >-
        (0.687*H*4 + 0.02*0.687*N)/(1 - 0.687*N*(8*k)**2/(pi**2*EI))/Mp + 0*sqrt(0.75 - 0.687*N*(8*k)**2/(pi**2*EI))
reference: {pf: 1.036e-03, source: crude Monte Carlo with 2e7 samples}
