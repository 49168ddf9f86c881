# The deployments of `bregflow serve`, for a site that runs flows through a work pool.
# bregflow must be installed where the worker runs. Paths are relative to BREGFLOW_FOLDER there.
#
#     export BREGFLOW_FOLDER=~/bregflow
#     prefect work-pool create bregflow --type process
#     prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
#     prefect worker start --pool bregflow --limit 5
#
# Overlapping runs take turns on their stores by themselves, so they need no concurrency limit.
name: bregflow

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $BREGFLOW_FOLDER }}"

deployments:
  - name: nightly
    entrypoint: bregflow_flows.schedules.flows.nightly
    schedules: [{cron: "0 2 * * *", timezone: UTC}]
    work_pool: {name: bregflow}
    parameters:
      # spec: phase.toml
      # scheduler: cluster.toml
      store: runs/nightly.zarr
      trials: 20

  - name: regression
    entrypoint: bregflow_flows.schedules.flows.regression
    schedules: [{cron: "0 4 * * *", timezone: UTC}]
    work_pool: {name: bregflow}
    parameters:
      stores: runs/regression
      false_alarm: 0.01

  - name: watch
    entrypoint: bregflow_flows.schedules.flows.watch
    schedules: [{cron: "*/5 * * * *", timezone: UTC}]
    work_pool: {name: bregflow}
    parameters:
      inbox: inbox
      output: recovered
      stores: runs/watch
