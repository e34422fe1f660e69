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

variable "alerts_topic" {
  type = string
}

module "service" {
  source = "../modules/service"
  name   = "api-${var.stage}"
  tasks  = var.tasks
  ports  = [8080]

  alerts_topic = var.alerts_topic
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
