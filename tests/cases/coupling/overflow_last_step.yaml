# The last load step overflows to ******; a pattern for numbers then takes an earlier step.
variables:
  P: {dist: lognormal, mean: 60000, cov: 0.2}
  A: {dist: lognormal, mean: 100, cov: 0.05}
nodes:
  stress: {inputs: [P, A]}
limit_state: 1050 - stress
decisions:
  solve:
    evaluate: stress
    run:
      command: ["{python}", "{spec_dir}/steps.py", "{P}", "{A}"]
      result: {pattern: 'MAX STRESS =\s*([-+.\dE]+)'}
stop: {target: 1e-3}
