# Read by `dagster dev` in this folder. Reserving data is confidential.
telemetry:
  enabled: false
