import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import Libsql from "libsql";
import { codeOf, messageOf, UserError } from "../base/errors.js";

export type Database = Libsql.Database;

const LOCK_WAIT_MS = 30_000;

/** Opens the SQLite file that every process on this machine shares. `:memory:` gives a private one. */
export function openDatabase(file: string): Database {
  try {
    if (file !== ":memory:") mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    const database = new Libsql(file);
    database.exec(`PRAGMA busy_timeout = ${LOCK_WAIT_MS}`);
    enableWriteAheadLog(database);
    // With a write-ahead log, NORMAL loses nothing in a process crash and stays consistent after a power cut.
    database.exec("PRAGMA synchronous = NORMAL");
    return database;
  } catch (error) {
    throw new UserError(`Cannot open the state in ${dirname(file)}: ${messageOf(error)}. ${ELSEWHERE}`);
  }
}

/** Retries, because switching the journal mode ignores the busy timeout and first runs often start together. */
function enableWriteAheadLog(database: Database): void {
  for (const deadline = Date.now() + LOCK_WAIT_MS; ; ) {
    try {
      database.exec("PRAGMA journal_mode = WAL");
      return;
    } catch (error) {
      if (!codeOf(error)?.startsWith("SQLITE_BUSY") || Date.now() > deadline) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
  }
}

const ELSEWHERE = "SLIPWAY_HOME chooses another folder.";
