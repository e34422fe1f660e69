import {
  CreateStateMachineCommand,
  DeleteStateMachineCommand,
  DescribeExecutionCommand,
  DescribeStateMachineCommand,
  ListExecutionsCommand,
  paginateListStateMachines,
  SendTaskSuccessCommand,
  type SFNClient,
  StartExecutionCommand,
  type ExecutionStatus as StepFunctionsStatus,
  StopExecutionCommand,
} from "@aws-sdk/client-sfn";
import { canonicalJson } from "../../base/json.js";
import type { Engine, ExecutionRef, ExecutionStatus } from "../../control/ports.js";
import { onceSettled, required, tolerate } from "../client.js";
import { functionArn, type Home, machinePrefix, statesArn } from "../names.js";

const STATUSES: Record<StepFunctionsStatus, ExecutionStatus> = {
  RUNNING: "running",
  PENDING_REDRIVE: "running",
  SUCCEEDED: "succeeded",
  FAILED: "failed",
  TIMED_OUT: "failed",
  ABORTED: "aborted",
};

export function stepFunctionsEngine(client: SFNClient, home: Home, roleArn: string): Engine {
  const namePrefix = machinePrefix(home.name);
  const machineArn = (name: string) => statesArn(home, "stateMachine", name);
  const executionArn = ({ machine, name }: ExecutionRef) => statesArn(home, "execution", `${machine}:${name}`);

  return {
    host: { orchestratorArn: functionArn(home, "orchestrator"), namePrefix, arnPrefix: machineArn(""), roleArn },

    async register({ name, definition }) {
      // Describe before creating: an account may create only one machine a second, but describe twenty.
      const describe = new DescribeStateMachineCommand({ stateMachineArn: machineArn(name) });
      if ((await tolerate(client.send(describe), "StateMachineDoesNotExist"))?.status === "ACTIVE") return;
      const create = new CreateStateMachineCommand({
        name,
        definition: JSON.stringify(definition),
        roleArn,
        type: "STANDARD",
      });
      await tolerate(
        onceSettled(() => client.send(create), "StateMachineDeleting", "ConflictException"),
        "StateMachineAlreadyExists",
      );
    },

    async start({ machine, name }, input) {
      const start = new StartExecutionCommand({
        stateMachineArn: machineArn(machine),
        name,
        input: canonicalJson(input),
      });
      await tolerate(
        onceSettled(() => client.send(start), "StateMachineDoesNotExist"),
        "ExecutionAlreadyExists",
      );
    },

    async answer(token, output) {
      const send = new SendTaskSuccessCommand({ taskToken: token, output: JSON.stringify(output) });
      await tolerate(client.send(send), "TaskTimedOut", "TaskDoesNotExist", "InvalidToken");
    },

    async stop(execution) {
      const stop = new StopExecutionCommand({ executionArn: executionArn(execution), cause: "Stopped by Slipway" });
      // ValidationException is the answer for an execution that has already ended.
      await tolerate(client.send(stop), "ExecutionDoesNotExist", "ValidationException");
    },

    async status(execution) {
      const describe = new DescribeExecutionCommand({ executionArn: executionArn(execution) });
      const found = await tolerate(client.send(describe), "ExecutionDoesNotExist");
      return found ? STATUSES[required(found.status, "an execution's status")] : "missing";
    },

    async machines() {
      const names: string[] = [];
      for await (const page of paginateListStateMachines({ client, pageSize: 1000 }, {})) {
        for (const { name } of page.stateMachines ?? []) if (name?.startsWith(namePrefix)) names.push(name);
      }
      return names;
    },

    async removeIfIdle(machine) {
      const stateMachineArn = machineArn(machine);
      const list = new ListExecutionsCommand({ stateMachineArn, statusFilter: "RUNNING", maxResults: 1 });
      const running = await tolerate(client.send(list), "StateMachineDoesNotExist");
      if (running?.executions?.length) return false;
      if (running) await client.send(new DeleteStateMachineCommand({ stateMachineArn }));
      return true;
    },
  };
}
