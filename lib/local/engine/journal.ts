// The engine's tables. They hold where each thread stands now, so resuming replays nothing.
import { UserError } from "../../base/errors.js";
import type { Json } from "../../base/json.js";
import type { Database } from "../database.js";
import { type Execution, type ExecutionRecord, idOf, type Position, type Thread, tokenOf } from "./execution.js";

/** Increase this when an older version could misread the tables or the JSON in them. */
const JOURNAL_FORMAT = 1;

/** What another process asks of a run's owner. */
export type Message =
  | { kind: "start"; execution: string }
  | { kind: "answer"; token: string; output: Json }
  | { kind: "abort"; execution: string };

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS engine_format (version INTEGER PRIMARY KEY);
  INSERT OR IGNORE INTO engine_format VALUES (${JOURNAL_FORMAT});
  CREATE TABLE IF NOT EXISTS engine_machines (name TEXT PRIMARY KEY, definition TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS engine_owners (run TEXT PRIMARY KEY, owner TEXT NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS engine_executions (
    id TEXT PRIMARY KEY, run TEXT NOT NULL, running INTEGER NOT NULL, record TEXT NOT NULL) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS engine_executions_by_run ON engine_executions (run);
  CREATE TABLE IF NOT EXISTS engine_threads (
    execution TEXT, path TEXT, token TEXT, position TEXT NOT NULL, PRIMARY KEY (execution, path)) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS engine_inbox (
    id INTEGER PRIMARY KEY, run TEXT NOT NULL, owner TEXT NOT NULL, message TEXT NOT NULL);
`;

type Parameter = string | number | null;
type Statement = ReturnType<Database["prepare"]>;

export class Journal {
  readonly #statements = new Map<string, Statement>();

  constructor(private readonly database: Database) {
    const exists = this.#value("SELECT name AS value FROM sqlite_master WHERE name = 'engine_format'");
    if (!exists) this.transaction(() => database.exec(SCHEMA));
    const format = Number(this.#value("SELECT max(version) AS value FROM engine_format"));
    if (format > JOURNAL_FORMAT) {
      throw new UserError(
        `The journal has format ${format}, and this version of Slipway reads up to ${JOURNAL_FORMAT}. Upgrade Slipway.`,
      );
    }
  }

  /** Empty for a database in memory. */
  get file(): string {
    return this.#value("SELECT file AS value FROM pragma_database_list WHERE name = 'main'") ?? "";
  }

  transaction<T>(work: () => T): T {
    this.database.exec("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.database.exec("COMMIT");
      return result;
    } catch (error) {
      // After some errors, a full disk among them, SQLite has rolled back already.
      if (this.database.inTransaction) this.database.exec("ROLLBACK");
      throw error;
    }
  }

  addMachine(name: string, definition: string): void {
    this.#run("INSERT OR IGNORE INTO engine_machines VALUES (?, ?)", name, definition);
  }

  hasMachine(name: string): boolean {
    return this.#value("SELECT name AS value FROM engine_machines WHERE name = ?", name) !== undefined;
  }

  definition(name: string): string | undefined {
    return this.#value("SELECT definition AS value FROM engine_machines WHERE name = ?", name);
  }

  machines(): string[] {
    return this.#rows<{ name: string }>("SELECT name FROM engine_machines ORDER BY name").map(({ name }) => name);
  }

  removeIfIdle(machine: string): boolean {
    const running = "SELECT id AS value FROM engine_executions WHERE id > ? AND id < ? AND running LIMIT 1";
    if (this.#value(running, `${machine}:`, `${machine};`)) return false;
    this.#run("DELETE FROM engine_machines WHERE name = ?", machine);
    return true;
  }

  owner(run: string): string | undefined {
    return this.#value("SELECT owner AS value FROM engine_owners WHERE run = ?", run);
  }

  setOwner(run: string, owner: string): void {
    this.#run("INSERT OR REPLACE INTO engine_owners VALUES (?, ?)", run, owner);
  }

  execution(id: string): Execution | undefined {
    const record = this.#value("SELECT record AS value FROM engine_executions WHERE id = ?", id);
    return record === undefined ? undefined : parseExecution(record);
  }

  isRunning(run: string): boolean {
    return (
      this.#value("SELECT id AS value FROM engine_executions WHERE run = ? AND running LIMIT 1", run) !== undefined
    );
  }

  /** Whether the run is running, or was stopped and its owner does not know yet. */
  inUse(run: string): boolean {
    return this.isRunning(run) || this.#value("SELECT run AS value FROM engine_inbox WHERE run = ?", run) !== undefined;
  }

  executions(run: string): Execution[] {
    const rows = this.#rows<{ record: string }>("SELECT record FROM engine_executions WHERE run = ?", run);
    return rows.map(({ record }) => parseExecution(record));
  }

  saveExecution({ id, root: _root, ...record }: Execution): void {
    this.#run(
      `INSERT INTO engine_executions VALUES (?, ?, ?, ?)
       ON CONFLICT (id) DO UPDATE SET running = excluded.running, record = excluded.record`,
      id,
      record.run,
      record.progress.ending ? 0 : 1,
      JSON.stringify(record),
    );
    if (record.progress.ending) this.#run("DELETE FROM engine_threads WHERE execution = ?", id);
  }

  /** Ends an execution and its descendants without their owner. */
  abort(execution: Execution): void {
    const running = this.executions(execution.run).filter(({ progress }) => !progress.ending);
    const family = [execution];
    for (const member of family) {
      member.progress.ending = { status: "aborted" };
      this.saveExecution(member);
      family.push(...running.filter(({ parent }) => parent === member.id));
    }
  }

  positions(execution: string): Map<string, Position> {
    const sql = "SELECT path, position FROM engine_threads WHERE execution = ?";
    const rows = this.#rows<{ path: string; position: string }>(sql, execution);
    return new Map(rows.map(({ path, position }) => [path, JSON.parse(position) as Position]));
  }

  saveThread({ execution, path, position, gone }: Thread): void {
    if (execution.progress.ending) return;
    if (gone) this.#run("DELETE FROM engine_threads WHERE execution = ? AND path = ?", execution.id, path);
    else {
      const token = tokenOf(position.waiting) ?? null;
      const sql = "INSERT OR REPLACE INTO engine_threads VALUES (?, ?, ?, ?)";
      this.#run(sql, execution.id, path, token, JSON.stringify(position));
    }
  }

  /** Scans the running threads. An index would slow every transition for the sake of a rare call. */
  runOfToken(token: string): string | undefined {
    const sql =
      "SELECT run AS value FROM engine_threads CROSS JOIN engine_executions ON id = execution WHERE token = ?";
    return this.#value(sql, token);
  }

  /** Addresses a message to the current owner, which must see an abort even if the run changes owner later. */
  post(run: string, owner: string, message: Message): void {
    this.#run("INSERT INTO engine_inbox VALUES (NULL, ?, ?, ?)", run, owner, JSON.stringify(message));
  }

  forward(run: string, from: string, to: string): void {
    this.#run("UPDATE engine_inbox SET owner = ? WHERE run = ? AND owner = ?", to, run, from);
  }

  /** Oldest first. */
  inbox(owner: string): { id: number; run: string; message: Message }[] {
    const sql = "SELECT id, run, message FROM engine_inbox WHERE owner = ? ORDER BY id";
    const rows = this.#rows<{ id: number; run: string; message: string }>(sql, owner);
    return rows.map(({ id, run, message }) => ({ id, run, message: JSON.parse(message) as Message }));
  }

  removeMessage(id: number): void {
    this.#run("DELETE FROM engine_inbox WHERE id = ?", id);
  }

  forget(run: string): void {
    this.#run("DELETE FROM engine_threads WHERE execution IN (SELECT id FROM engine_executions WHERE run = ?)", run);
    for (const table of ["executions", "inbox", "owners"]) this.#run(`DELETE FROM engine_${table} WHERE run = ?`, run);
  }

  #statement(sql: string): Statement {
    const statement = this.#statements.get(sql) ?? this.database.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  #run(sql: string, ...parameters: Parameter[]): void {
    this.#statement(sql).run(parameters);
  }

  #value(sql: string, ...parameters: Parameter[]): string | undefined {
    return (this.#statement(sql).get(parameters) as { value: string } | undefined)?.value;
  }

  #rows<Row>(sql: string, ...parameters: Parameter[]): Row[] {
    return this.#statement(sql).all(parameters) as Row[];
  }
}

function parseExecution(text: string): Execution {
  const record = JSON.parse(text) as ExecutionRecord;
  return { ...record, id: idOf(record) };
}
