"""The views. Each turns a run's aggregates into a `Page`; `dashboard.site` says which apply to which run."""
