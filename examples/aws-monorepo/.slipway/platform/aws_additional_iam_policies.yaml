# What Terraform needs for the resources in /infrastructure/platform. `slipway bootstrap` adds it to each stage's role.
- Statement:
    - Effect: Allow
      Action: "sns:*"
      Resource: "arn:aws:sns:*:*:alerts-*"
    - Effect: Allow
      Action: sns:ListTagsForResource
      Resource: "*"
