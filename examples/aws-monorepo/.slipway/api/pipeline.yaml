version: "1.0.0"

pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: DESTRUCTIVE_CHANGES_ONLY
  # Its own folder, what its image watches and its Terraform modules are all that it has to watch.
  deploy_when_changed: []
  depends_on: [platform]

  stages:
    - name: staging
      account_id: "100000000001"
      region: eu-west-1
      skip: [bake]
      vars: { tasks: 1 }
    - name: production
      account_id: "100000000002"
      region: eu-central-1
      auto_rollback_alarm_name: api-production-errors
      vars: { tasks: 3 }

  notifications:
    slack:
      channel: "#deployments"
      events: [approval_required, stage_failed, stage_auto_rolled_back]

  artifacts:
    API:
      id: api
      type: SLIPWAY:DOCKER:BUILD
      host_size: medium
      rebuild_when_changed: [/services/api, /packages/log]
      params:
        dockerfile: /services/api/Dockerfile

  steps:
    - name: Provision
      id: infra
      type: SLIPWAY:TERRAFORM:SYNTHESIZE
      params:
        source: /infrastructure/api
        requires_approval: ALWAYS
        variables:
          stage: ${{ stage.name }}
          tasks: ${{ vars.tasks }}
          alerts_topic: ${{ pipelines.platform.steps.infra.alerts_topic }}

    - name: Roll out
      id: deploy
      type: SLIPWAY:ECS:DEPLOY
      params:
        cluster_name: ${{ steps.infra.cluster }}
        service_name: ${{ steps.infra.service }}
        reference_task_definition: ${{ steps.infra.task_definition }}
        image_url: ${{ stage.artifacts.api.image_url }}

    # While the stage bakes, its alarm rolls it back.
    - name: Bake
      id: bake
      type: SLIPWAY:APPROVAL:BAKE
      params:
        duration_minutes: 10
