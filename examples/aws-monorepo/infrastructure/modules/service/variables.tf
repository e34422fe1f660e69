variable "name" {
  description = "Names the cluster, the service and all that belongs to them."
  type        = string
}

variable "tasks" {
  description = "How many tasks to keep running."
  type        = number
}

variable "ports" {
  description = "TCP ports that the rest of the VPC may reach."
  type        = list(number)
  default     = []
}

variable "alerts_topic" {
  description = "The SNS topic that the alarm reports to."
  type        = string
}
