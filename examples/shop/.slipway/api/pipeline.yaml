version: "1.0.0"
pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: DESTRUCTIVE_CHANGES_ONLY
  # Besides these, it watches its own folder and what its artifact watches.
  deploy_when_changed: [/tools]

  stages:
    - name: staging
      account_id: "100000000001"
      region: eu-west-1
      skip: [Sign-off]
    - name: production
      account_id: "100000000002"
      region: eu-west-1
      rollback_on_failure: true

  artifacts:
    API bundle:
      id: api
      type: SLIPWAY:BUNDLE:BUILD
      rebuild_when_changed: [/services/api]
      params:
        build_commands: cd services/api && node build.mjs
        file_path: /services/api/api.mjs

  steps:
    - name: Sign-off
      type: SLIPWAY:APPROVAL:MANUAL
      params:
        message: Revision ${{ trigger.revision }} has passed staging. Put it in ${{ stage.name }}?

    - name: Install
      id: install
      type: SLIPWAY:SCRIPT:RUN
      params:
        artifacts: [api]
        commands: bash tools/install.sh ${{ stage.name }} api "$SLIPWAY_ARTIFACTS/api/api.mjs"

    - name: Smoke test
      type: SLIPWAY:APPROVAL:TEST
      params:
        commands: |
          total=$(node "${{ steps.install.path }}" rope rope)
          echo "Two ropes cost $total"
          [ "$total" -gt 0 ]

    - name: Bake
      type: SLIPWAY:APPROVAL:BAKE
      params:
        duration_minutes: 0.03
