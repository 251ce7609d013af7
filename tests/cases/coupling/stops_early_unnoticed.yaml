# As stops_early, but the user does not know yet. Some runs leave fewer rows than the others.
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
stop: {target: 1e-3}
