terraform {
  required_providers {
    aws = {
      source  = "hashicorp/aws"
      version = "~> 6.0"
    }
  }
}

# The region and the credentials are the stage's, from the environment.
provider "aws" {}
