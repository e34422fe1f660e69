import { describe } from "vitest";
import { blobsContract } from "../../contracts/blobs.js";
import { recordsContract } from "../../contracts/records.js";
import { memoryBlobs, memoryRecords } from "../../support/memory-ports.js";

// What the simulator shows holds for the real stores only as far as these behave like them.

describe("records in memory", () => {
  const records = memoryRecords();
  recordsContract(() => records);
});

describe("blobs in memory", () => {
  const blobs = memoryBlobs();
  blobsContract(() => blobs);
});
