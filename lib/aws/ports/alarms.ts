import { type CloudWatchClient, DescribeAlarmsCommand } from "@aws-sdk/client-cloudwatch";
import type { AlarmState } from "../../control/ports.js";

/** Asks for both alarm types, because CloudWatch leaves out composite alarms by default. */
export async function alarmState(client: CloudWatchClient, name: string): Promise<AlarmState> {
  const found = await client.send(
    new DescribeAlarmsCommand({ AlarmNames: [name], AlarmTypes: ["MetricAlarm", "CompositeAlarm"] }),
  );
  return (found.MetricAlarms?.[0] ?? found.CompositeAlarms?.[0])?.StateValue ?? "missing";
}
