# For a site that runs its flows on a work pool, and not with `specloom serve`:
#   prefect work-pool create specloom --type process
#   prefect deploy --all
#   prefect worker start --pool specloom
name: specloom
pull: [] # Specloom is installed where the worker runs

deployments:
  - name: nightly
    entrypoint: specloom.flows.deployments.scheduled
    parameters: { config: /etc/specloom/site.toml, name: nightly } # a [[campaign]] in that file
    schedules: [{ cron: "0 2 * * *", timezone: Europe/Paris }]
    concurrency_limit: { limit: 1, collision_strategy: CANCEL_NEW }
    work_pool: { name: specloom }
