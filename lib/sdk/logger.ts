import { appendFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";

export type LogLevel = "info" | "error";

export interface LogEntry {
  timestamp: string;
  level: LogLevel;
  message: string;
  stepType: string;
  executionId: string;
  data?: Record<string, unknown>;
}

export interface StepLoggerConfig {
  logDir: string;
  executionId: string;
  stepType: string;
}

function loggable(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return value.toString();
  return value instanceof Error ? { ...value, name: value.name, message: value.message } : value;
}

/** Data that JSON cannot hold, such as a cycle, must not fail the step that logs it. */
function lineOf(entry: LogEntry): string {
  try {
    return JSON.stringify(entry, loggable);
  } catch {
    const whole = { maxStringLength: null, breakLength: Number.POSITIVE_INFINITY };
    return JSON.stringify({ ...entry, data: { value: inspect(entry.data, whole) } });
  }
}

// Stored outside the instances, so that any object with `info` and `error` type-checks as a `StepLogger`.
const configs = new WeakMap<StepLogger, StepLoggerConfig>();

function append(logger: StepLogger, level: LogLevel, message: string, data?: Record<string, unknown>): void {
  const { logDir, stepType, executionId } = configs.get(logger) as StepLoggerConfig;
  const line = lineOf({ timestamp: new Date().toISOString(), level, message, stepType, executionId, data });
  appendFileSync(join(logDir, `${executionId}.jsonl`), `${line}\n`);
}

/** Appends JSON Lines, synchronously, so that a crash loses none. */
export class StepLogger {
  constructor(config: StepLoggerConfig) {
    mkdirSync(config.logDir, { recursive: true });
    configs.set(this, config);
  }

  info(message: string, data?: Record<string, unknown>): void {
    append(this, "info", message, data);
  }

  error(message: string, data?: Record<string, unknown>): void {
    append(this, "error", message, data);
  }
}
