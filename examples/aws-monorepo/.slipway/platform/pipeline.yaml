version: "1.0.0"

pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: DESTRUCTIVE_CHANGES_ONLY
  deploy_when_changed: []

  # A service waits for the stage that has the same name as its own.
  stages:
    - name: staging
      account_id: "100000000001"
      region: eu-west-1
    - name: production
      account_id: "100000000002"
      region: eu-central-1

  steps:
    - name: Provision
      id: infra
      type: SLIPWAY:TERRAFORM:SYNTHESIZE
      params:
        source: /infrastructure/platform
        requires_approval: DESTRUCTIVE_CHANGES_ONLY
        variables:
          stage: ${{ stage.name }}
