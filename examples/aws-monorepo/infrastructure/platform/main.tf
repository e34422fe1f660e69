terraform {
  # Slipway fills this in.
  backend "s3" {}
}

variable "stage" {
  type = string
}

# Every service's alarm reports to this topic.
resource "aws_sns_topic" "alerts" {
  name = "alerts-${var.stage}"
}

output "alerts_topic" {
  value = aws_sns_topic.alerts.arn
}
