version: "1.0.0"
pipeline:
  cloud_provider: AWS
  pipeline_updates_require_approval: NEVER
  # Besides these, it watches its own folder and what its artifact watches.
  deploy_when_changed: [/tools]

  stages:
    - name: staging
      account_id: "100000000001"
      region: eu-west-1
      vars: { banner: The shop (preview) }
    - name: production
      account_id: "100000000002"
      region: eu-west-1
      vars: { banner: The shop }

  artifacts:
    Pages:
      id: pages
      type: SLIPWAY:BUNDLE:BUILD
      per_stage: true
      rebuild_when_changed: [/services/site]
      envs:
        BANNER: ${{ vars.banner }}
      params:
        build_commands: cd services/site && node build.mjs
        file_path: /services/site/index.html

  steps:
    - name: Publish
      id: publish
      type: SLIPWAY:SCRIPT:RUN
      params:
        artifacts: [pages]
        commands: bash tools/install.sh ${{ stage.name }} site "$SLIPWAY_ARTIFACTS/pages/index.html"

    - name: Check banner
      type: SLIPWAY:APPROVAL:TEST
      params:
        commands: grep -F "<h1>${{ vars.banner }}</h1>" "${{ steps.publish.path }}"
