terraform {
  # Slipway fills this in.
  backend "s3" {}
}

variable "stage" {
  type = string
}

variable "tasks" {
  type = number
}

# Slipway sets this to the state bucket, its region and the credentials that may read it.
variable "slipway_state" {
  type    = map(string)
  default = {}
}

data "terraform_remote_state" "platform" {
  backend = "s3"
  config  = merge(var.slipway_state, { key = "platform/${var.stage}/infra.tfstate" })
}

module "service" {
  source = "../modules/service"
  name   = "worker-${var.stage}"
  tasks  = var.tasks

  alerts_topic = data.terraform_remote_state.platform.outputs.alerts_topic
}

output "cluster" {
  value = module.service.cluster
}

output "service" {
  value = module.service.service
}

output "task_definition" {
  value = module.service.task_definition
}
