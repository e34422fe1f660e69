import { execFileSync } from "node:child_process";
import { PassThrough } from "node:stream";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Masker } from "../../../lib/runner/masking/masker.js";
import { JobLog } from "../../../lib/runner/transport/job-log.js";
import { MAX_LOG_CHUNK } from "../../../lib/step-kit/protocol.js";
import { runJob, secret, shellWork, text } from "../harness.js";

function maskerOf(...secrets: any[]): Masker {
  const masker = new Masker();
  for (const secret of secrets) masker.add(secret);
  return masker;
}

function streamed(masker: Masker, text: string, sizes: number[]): string {
  const stream = masker.stream();
  const bytes = Buffer.from(text);
  const pieces: Buffer[] = [];
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length]!;
    pieces.push(stream.write(bytes.subarray(at, at + size)));
    at += size;
  }
  return Buffer.concat([...pieces, stream.end()]).toString();
}

const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1, maxLength: 5 });
const wrapped = (text: string, width: number, end: string) => text.replace(new RegExp(`.{${width}}`, "g"), `$&${end}`);

describe("masking", () => {
  test("hides exactly the secrets, overlapping ones too, however the writes fall", () => {
    const word = (minLength: number, maxLength: number) =>
      fc.string({ unit: fc.constantFrom(..."!@é"), minLength, maxLength, size: "max" });
    const property = fc.property(fc.array(word(1, 7), { maxLength: 4 }), word(0, 120), sizes, (secrets, text, cuts) => {
      const hidden = [...text].map((_, at) =>
        secrets.some((secret) => [...secret].some((_, back) => at >= back && text.startsWith(secret, at - back))),
      );
      const expected = [...text].map((letter, at) => (hidden[at] ? (hidden[at - 1] ? "" : "***") : letter)).join("");
      expect(streamed(maskerOf(...secrets), text, cuts)).toBe(expected);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test("hides base64 at any offset, wrapped at any usual width", () => {
    const encoding = fc.record({
      secret: fc.stringMatching(/^[!-~]{12,150}$/, { size: "max" }),
      before: fc.integer({ min: 0, max: 120 }),
      width: fc.constantFrom(60, 64, 76, 1000),
      end: fc.constantFrom("\n", "\r\n"),
      alphabet: fc.constantFrom("base64", "base64url"),
    });
    const property = fc.property(encoding, sizes, ({ secret, before, width, end, alphabet }, cuts) => {
      const encoded = Buffer.from(`${"\0".repeat(before)}${secret}${"\0".repeat(9)}`).toString(alphabet as any);
      const shown = streamed(maskerOf(secret), wrapped(encoded, width, end), cuts);
      // Zeros encode as A, and the character at each edge is shared with them.
      expect(shown.replace(/[\r\n=]/g, "")).toMatch(/^A*.?\*\*\*.?A*$/);
    });
    fc.assert(property, { seed: 2, numRuns: 400 });
  });

  test("hides a secret in a URL and in JSON", () => {
    const property = fc.property(fc.stringMatching(/^x[ -~é\n]{6,30}x$/), sizes, (secret, cuts) => {
      const forms = [
        encodeURIComponent(secret),
        encodeURI(secret),
        `${new URLSearchParams({ "": secret })}`.slice(1),
        JSON.stringify(secret).slice(1, -1),
        Buffer.from(secret).toString("hex"),
      ];
      expect(streamed(maskerOf(secret), forms.join("\0"), cuts)).toBe(forms.map(() => "***").join("\0"));
    });
    fc.assert(property, { seed: 3, numRuns: 200 });
  });

  test.each([
    ["-----BEGIN KEY-----\nline-one\nline-two\n", "a line-two b\r\nline-one\r\n", "a *** b\r\n***\r\n"],
    ["ab\ncd\nef", "ab\ncd\nef\n", "***\n"],
    ['{"user":"db","password":"p\\"ss-word","more":[{"pin":987654}]}', 'db p"ss-word 987654 {', "db *** *** {"],
    ["token-1\n", "(token-1)", "(***)"],
    ["it's mine", "+ echo 'it'\\''s mine'", "+ echo '***'"],
    ["two  words", "two words", "***"],
    ["", "nothing", "nothing"],
    [{ key: "inner-value" }, "inner-value", "***"],
    [true, "true", "true"],
  ])("of %j turns %j into %j", (secret, text, expected) => {
    expect(maskerOf(secret).mask(text)).toBe(expected);
    expect(streamed(maskerOf(secret), text, [1])).toBe(expected);
  });

  test.each(["C", "C.UTF-8"])("hides every form in which Bash prints a string, in the locale %s", (LC_ALL) => {
    const between = [..."-ö€😀'\"\\$ \t\n\r\x01\x1b\x7f\u0085\u2028*#", ":~", "' ö", "\t'ö\\", "$ ö \x07 ", "\u0085ö"];
    const secrets = between.map((piece) => `QZ${piece}JX${piece}WK`);
    const script = `exec 2>&1; set -f; for s; do (
      printf '%q\\n' "$s" "é\x02$s"; echo "\${s@Q}" "\${s@A}"; a=("$s"); declare -A m=(["$s"]=1); declare -p s a m
      set | grep -a ^s=; alias n="$s"; alias; "$s"
      set -x; : "$s" $s "\${s@Q}" "$(printf %q "$s")"; t=$s; export t="$s"
      [[ x == "$s" ]]; [[ x =~ "$s" ]]; [[ $s == x ]]; case x in "$s") ;; esac
    ); done`;
    const printed = execFileSync("bash", ["-c", script, "bash", ...secrets], { env: { ...process.env, LC_ALL } });
    const shown = `${maskerOf(...secrets)
      .stream()
      .write(printed, true)}`;
    expect(shown.split("\n").filter((line) => /[QZJXWK]/.test(line))).toEqual([]);
    expect(shown.split("***").length).toBeGreaterThan(secrets.length * 15);
  });

  test("hides a secret that ls or cat quotes in an error, in the C locale", () => {
    const secrets = ["QZöJX€~WK", "QZö'JX'öWK", "éQZJXWKé", "QZ\x1bJX\tWK"];
    const script = 'exec 2>&1; for s; do ls "$s"; cat "/no/$s.txt"; done; :';
    const printed = execFileSync("bash", ["-c", script, "bash", ...secrets], { env: { ...process.env, LC_ALL: "C" } });
    const shown = maskerOf(...secrets).mask(`${printed}`);
    expect([shown.match(/QZ|JX|WK/g), shown.split("***").length]).toEqual([null, secrets.length * 2 + 1]);
  });

  test("hides a long secret that repeats itself, among near misses", () => {
    const secret = `${"A".repeat(7000)}!`;
    const shown = streamed(maskerOf(secret), `${"A".repeat(20_000)}!${"A".repeat(6999)}!`, [1, 4000]);
    expect(shown === `${"A".repeat(13_000)}***${"A".repeat(6999)}!`).toBe(true);
  });

  test("hides a secret that it learns of between two writes", () => {
    const masker = maskerOf("sentinel-4471");
    const stream = masker.stream();
    const first = stream.write(Buffer.from("a sent"));
    masker.add("sentry-9");
    expect(`${first}${stream.write(Buffer.from("ry-9 sentinel-4471"), true)}`).toBe("a *** ***");
  });

  test("gives up the end of a step's output with its step, though a process still holds the log", async () => {
    const steps = [text(': "', secret("KEY"), '"; sleep 30 & printf "mail sent"'), "printf 'all pass'"];
    const job = await runJob(shellWork(steps), { secrets: { KEY: "sentinel-4471" } });
    expect(job.log).toBe("==> step 1\nmail sent\n==> step 2\nall pass\n");
  });

  test("holds back only what could be the start of a secret", () => {
    const stream = maskerOf("sentinel-4471").stream();
    expect(`${stream.write(Buffer.from("a line of news\n"))}`).toBe("a line of news\n");
    expect(`${stream.write(Buffer.from("key: sentin"))}`).toBe("key: ");
    expect(`${stream.write(Buffer.from("g!\n"))}`).toBe("senting!\n");
  });
});

describe("the log", () => {
  function logTo(send: (chunk: Buffer) => Promise<void> | void = () => {}, limit?: number) {
    const chunks: Buffer[] = [];
    const log = new JobLog(
      new Masker(),
      async (sequence, chunk) => {
        await send(Buffer.from(chunk));
        chunks[sequence] = Buffer.from(chunk);
      },
      limit,
    );
    const source = new PassThrough();
    log.follow(source, () => {});
    return { log, source, chunks };
  }

  test("is sent in bounded chunks of whole characters", async () => {
    const { log, chunks } = logTo();
    const line = "€😀".repeat(700_000);
    log.line(line);
    await log.close();
    expect(chunks.map((chunk) => chunk.length <= MAX_LOG_CHUNK)).toEqual([true, true, true]);
    expect(chunks.map(String).join("") === `${line}\n`).toBe(true);
  });

  test("makes a process wait while chunks cannot be sent, and loses nothing", async () => {
    let reconnect = () => {};
    const outage = new Promise<void>((resolve) => {
      reconnect = resolve;
    });
    const { log, source, chunks } = logTo(() => outage);
    for (let count = 0; count < 20; count++) source.write(Buffer.alloc(1024 * 1024, "\n"));
    await expect.poll(() => source.isPaused()).toBe(true);
    reconnect();
    await new Promise((resolve) => source.end().on("close", resolve));
    await log.close();
    expect(Buffer.concat(chunks).length).toBe(20 * 1024 * 1024);
  });

  test("stops at its limit, and says so", async () => {
    const { log, chunks } = logTo(undefined, 10);
    for (const line of ["12345", "67890", "never"]) log.line(line);
    await log.close();
    expect(`${Buffer.concat(chunks)}`).toMatch(/^12345\n6789\nThe log has reached its limit of 10 bytes\.[^\n]*\n$/);
  });

  test("gives up on a store that keeps failing, and keeps the reason", async () => {
    const { log } = logTo(() => Promise.reject(new Error("disk full")));
    log.line("lost");
    await log.close();
    expect(log.failure).toMatchObject({ message: "disk full" });
  });
});
