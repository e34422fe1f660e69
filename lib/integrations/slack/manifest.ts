import type { JsonObject } from "../../base/json.js";

export const SLACK_WEBHOOK_PATH = "/webhooks/slack";

/** The app for the installation at `url`. It can post, and read nothing. */
export function slackManifest(url: string): JsonObject {
  return {
    display_information: { name: "Slipway", description: "Deployment approvals, failures and rollbacks" },
    features: { bot_user: { display_name: "Slipway", always_online: false } },
    oauth_config: { scopes: { bot: ["chat:write", "chat:write.public"] } },
    settings: {
      interactivity: { is_enabled: true, request_url: url.replace(/\/+$/, "") + SLACK_WEBHOOK_PATH },
      org_deploy_enabled: false,
      socket_mode_enabled: false,
      token_rotation_enabled: false,
    },
  };
}
