# At collapse the solver stops, exits 0 and leaves a shorter file, whose last row looks safe.
variables:
  P: {dist: lognormal, mean: 20000, cov: 0.15}
  fy: {dist: lognormal, mean: 300, cov: 0.07}
nodes:
  u: {inputs: [P, fy], unit: mm}
limit_state: 2.0 - u
decisions:
  solve:
    evaluate: u
    on_failure: unsafe
    run:
      command: ["{python}", "{spec_dir}/push.py", "{P}", "{fy}"]
      result: {file: disp.out, pattern: '^\S+ (\S+)$'}
      fail_if: analyze failed
stop: {target: 1e-3}
