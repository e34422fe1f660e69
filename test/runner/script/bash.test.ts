import { spawnSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import type { Script } from "../../../lib/plan/value.js";
import { bindBash } from "../../../lib/runner/script/bash.js";
import { temporaryFolder } from "../../support/folders.js";
import { scriptWith } from "./scripts.js";

function bash(folder: string, code: string, env: Record<string, string> = {}) {
  writeFileSync(join(folder, "script"), code);
  const { stdout, stderr } = spawnSync("bash", ["script"], { cwd: folder, env: { ...process.env, ...env } });
  return { stdout: `${stdout}`, stderr: `${stderr}`, ranValue: existsSync(join(folder, "pwned")) };
}

function run(folder: string, script: Script) {
  const { code, env } = bindBash(script);
  return bash(folder, code, env);
}

const hostile = fc
  .array(
    fc.constantFrom(
      ..."'\"`\\$;&|()<>{}[]#!*?~= \t\n%é😀a1-",
      ...[
        "$(touch pwned)",
        "`touch pwned`",
        "; touch pwned;",
        "\ntouch pwned\n",
        "a[$(touch pwned)]",
        "<(touch pwned)",
      ],
      ...["\nEOF\n", "\nSLIPWAY_END\n", "${HOME}", "$HOME", "${{ secrets.KEY }}", "\\n", "\\\n", "esac", "]]", "))"],
    ),
    { maxLength: 6 },
  )
  .map((pieces) => pieces.join(""));

const plain = fc.constantFrom("r42", "/a/b.c", "me@host:1", "-n", "-eq", "2", "esac", "in", "EOF", "A", "SLIPWAY_END");

/** Each prints `<`, the value, and `>`. */
const PRINTERS = [
  'printf %s "<§>"',
  "printf %s '<§>'",
  "printf %s $'\\x3c§\\x3e'",
  'printf %s $"<§>"',
  "printf %s \\<\"§\"'>'",
  'x=§; printf %s "<$x>"',
  'export x=§; printf %s "<$x>"',
  'g() { local x=§; printf %s "<$x>"; }; g',
  'a=("§" \'§\'); printf %s "<${a[1]}>"',
  'printf %s "$(cat <<< "<§>")"',
  'printf %s "${unset:-<§>}"',
  'printf %s "${unset:-"<§>"}"',
  "x=${unset:-'<§>'}; printf %s \"$x\"",
  "x='§<§>'; printf %s \"${x#'§'}\"",
  'x=\'<§>§\'; printf %s "${x%"§"}"',
  "IFS= read -r -d '' x <<EOF\n'<§>\"\nEOF\nprintf %s \"${x:1:${#x}-3}\"",
  "IFS= read -r -d '' x <<'EOF'\n$`\\<§>\\\nEOF\nprintf %s \"${x:3:${#x}-5}\"",
  'IFS= read -r -d "" x <<-"E F"\n\t<§>\n\tE F\nprintf %s "${x%?}"',
  "IFS= read -r -d '' x <<\\A 3<<B\n<§>\nA\n§\nB\nprintf %s \"${x%?}\"",
  "IFS= read -r -d '' x <<EOF\n$(printf %s '<§>')\nEOF\nprintf %s \"${x%?}\"",
  "[[ '§' == \"§\" && ( -z § || -n § ) ]] && printf %s '<§>'",
  "[[ 'x§' =~ ^(x|#)'§'$ ]] && printf %s '<§>'",
  "case § in ('§') printf %s '<§>';; *) printf no;; esac",
  "trap 'printf %s \"<§>\"' EXIT",
  "printf %s '<§>' # it's § \"",
  "x=a#'§'; printf %s \"<${x#a#}>\"",
  "printf %s \\\n  '<§>'",
];

/** Each runs a command and passes on what it prints. */
const WRAPPERS: ((command: string) => string)[] = [
  (command) => `printf %s "$(${command}\n)"`,
  (command) => `y=$( ${command}\n); printf %s "$y"`,
  (command) => `y=\`${command.replace(/[\\`]/g, "\\$&")}\n\`; printf %s "$y"`,
  // Bash loses track of quotes between backticks that are nested inside quoted backticks.
  (command) => (command.includes("`") ? command : `printf %s "\`${command.replace(/[\\`"]/g, "\\$&")}\n\`"`),
  (command) => `cat <(${command}\n)`,
  (command) => `( ${command}\n)`,
  (command) => `f() { ${command}\n}; f`,
  (command) => `if true; then ${command}\nfi`,
  (command) => `case b in a) :;; b|c) ${command}\n;; esac`,
  (command) => `for ((i = 0; i < 1 << 0; i++)); do ${command}\ndone`,
  (command) => `: $((1 << 2)) "it's" '"' \\' \${#} $#; ${command}`,
  (command) => `: <<'X'\ndon't "\nX\n${command}`,
  (command) => `# don't\n${command}`,
];

const command = fc
  .tuple(fc.constantFrom(...PRINTERS), fc.array(fc.constantFrom(...WRAPPERS), { maxLength: 3 }))
  .map(([printer, wrappers]) => wrappers.reduce((inner, wrap) => wrap(inner), printer))
  .map((source) => `( ${source}\n)`);

/** Each ends in a command that Bash evaluates further. */
const EVALUATED = [
  "echo $((§ + 1))",
  'echo $(( "§" ))',
  "echo $[§]",
  "((§))",
  "for ((i = §; i < 0; i++)); do :; done",
  "a=(1); echo ${a[§]}",
  'a=(1); echo "${a["§"]}"',
  "a[§]=1",
  "a=([§]=1)",
  "x=abc; echo ${x:§}",
  'x=abc; echo "${x:0:§}"',
  "[[ § -eq 1 ]]",
  "[[ -n x &&\n 1 -lt '§' ]]",
  'if ! [[ ( "§" -ge 1 ) ]]; then :; fi',
  'let "x = §"',
  "declare -i n=§",
  "declare -i n; n=§",
  "f() { local -i n='§'; }; f",
  "n=§; echo $((n + 1))",
  'n="§"; m=$n; [[ $m -gt 0 ]]',
  'for n in "§"; do echo $((n)); done',
  'echo $(( $(echo "§") ))',
  'a=(1); [[ -v "§" ]]',
  'a=(1); test -v "§"',
  "a=(1); [ § ]",
  'printf -v "§" x',
  "printf § x",
  'read "§" <<< x',
  'a=(1); unset "§"',
  'a=(1); unset "a[§]"',
  'declare "§=1"',
  "declare -a a=§",
  'declare -a "a=(§)"',
  "declare -a a=(§)",
  "declare a=(§) b[§]=1",
  'declare -n r="§"; echo $r',
  "cat <<EOF\n$((§))\nEOF",
  "echo `echo $((§))`",
  'trap "echo §" EXIT',
  "trap -- 'echo §' EXIT",
  "trap 'echo '\\''§'\\' EXIT",
  "trap 'echo $((§))' EXIT",
  ...[
    'echo >&"§"',
    "echo 1>& §",
    'echo >&"$(echo "§")"',
    'declare -i "n=§"',
    "declare '-i' n='§'",
    'export "RANDOM=§"',
  ],
  ...["RANDOM=§", "OPTIND=§", "SRANDOM=§", "HISTCMD+=§", "printf -v OPTIND %s '§'", 'PS4="§"; set -x; :'],
  ...['time read "§" <<< x', 'time -p read "§" <<< x', '\\read "§" <<< x', "'let' '§'", 'command -p -- read "§" <<< x'],
  ...['declare -i n; : "${n:=§}"', "declare -i n; : ${n=§}", 'declare -i n; read -r n <<< "§"', '<<< "§" read OPTIND'],
  ...['printf -v"§" x', 'a=(1); test "-v" "§"', 'compgen -W "§"', ": {a[§]}>/dev/null", 'coproc c { let "§"; }; wait'],
];

const ATTACKS = [
  "a[$(touch pwned)]",
  "a[`touch pwned`]",
  "$(touch pwned)",
  "($(touch pwned))",
  "-v a[$(>pwned)]",
  "1]+a[$(touch pwned)",
];

describe("against real bash", () => {
  test("a value arrives whole and is never run, in any quoting and nesting", () => {
    const folder = temporaryFolder();
    const property = fc.property(
      fc.array(fc.tuple(command, fc.oneof(hostile, hostile, plain)), { minLength: 1, maxLength: 4 }),
      (cases) => {
        // Bash 5.2 misreads some lists that follow a here-document in a substitution, with or without a value.
        const pasted = bash(folder, cases.map(([source]) => source.replaceAll("§", "v")).join("\n"));
        fc.pre(pasted.stdout === "<v>".repeat(cases.length) && pasted.stderr === "");
        const script = cases.flatMap(([source, value]) => scriptWith(`${source}\n`, value));
        const expected = cases.map(([, value]) => `<${value}>`).join("");
        expect(run(folder, script)).toEqual({ stdout: expected, stderr: "", ranValue: false });
      },
    );
    fc.assert(property, {
      seed: Number(process.env.SEED ?? 20_261),
      numRuns: Number(process.env.RUNS ?? 100),
      maxSkipsPerRun: 0.2,
    });
  });

  test("an unquoted value splits into words, and is never run", () => {
    const folder = temporaryFolder();
    const property = fc.property(hostile, (value) => {
      const words = value.split(/[ \t\n]+/).filter(Boolean);
      const result = run(folder, scriptWith('set -f; for word in §; do printf "<%s>" "$word"; done', value));
      expect(result).toEqual({ stdout: words.map((word) => `<${word}>`).join(""), stderr: "", ranValue: false });
    });
    fc.assert(property, { seed: 7, numRuns: 40 });
  });

  test.each(EVALUATED)("a command in a value is refused or stays data: %s", (source) => {
    const folder = temporaryFolder();
    for (const attack of ATTACKS) {
      let bound;
      try {
        bound = bindBash(scriptWith(source, attack));
      } catch (error: any) {
        expect(error.message).toMatch(/^The value on line \d/);
        continue;
      }
      expect([attack, bash(folder, bound.code, bound.env).ranValue]).toEqual([attack, false]);
    }
  });

  test.each([
    ["echo $((§ * 2)) $[§] $(( (§) - 1 ))", "-21", "-42 -21 -22"],
    ["a=(x y); a[§]+=z; echo ${a[§]} ${a[@]:§}; [[ § -eq 1 ]] && echo one", "1", "yz yz\none"],
    ["declare -A m=([§]=found); echo ${m[§]}", "eu-west-1", "found"],
    ["URL_prod=there; echo ${URL_§}", "prod", "there"],
    ["echo \"$§\" $§ '$§' \"C:\\§\" $'\\§'", "5", "$5 $5 $5 C:\\5 \\5"],
    ["echo §_x §[0] $((echo §) )", "a", "a_x a[0] a"],
    ["echo \"${unset:-'§'}\"", "a b", "'a b'"],
    ["n=§; echo $((${#n})) $(( $(echo 1) ))", "a[$(b)]", "7 1"],
    ["[ -n § ] && echo set", "pa$$w[ord`", "set"],
    ["echo {1..§} '{1..§}' {a,§}", "3", "1 2 3 {1..3} a 3"],
    ['x=kept; trap "echo $x §" EXIT', "/srv/a b", "kept /srv/a b"],
    ["§ done", "echo", "done"],
    ["echo \"$(case § in a) echo '§';; esac)\" '§'", "a", "a a"],
    ["echo §>f; cat f", "2", "2"],
    ["d§ 2>/dev/null || echo no keyword", "one", "no keyword"],
    ["cat <<EOF\nE§\nEOF", "OF", "EOF"],
    ["cat <<'EOF'\n§\nEOF", "SLIPWAY_END", "SLIPWAY_END"],
    ["a=1; echo $a§ \"$a§\" $'\\x9§'", "b", "1b 1b \tb"],
    ["x=a/b/c; echo ${x/§/-}", "a/b", "-/c"],
    ["x=abc; echo ${x:§}", "-1", "c"],
    ["[[ § == -n ]] && echo same", "-n", "same"],
    ["echo {§}", "1..3", "{1..3}"],
    ["URL_§=there; go_§() { echo $URL_prod; }; go_prod", "prod", "there"],
    ["exec 3>&1; echo hi >&§", "3", "hi"],
  ])("%s works as written", (source, value, expected) => {
    expect(run(temporaryFolder(), scriptWith(source, value))).toMatchObject({ stdout: `${expected}\n`, stderr: "" });
  });
});

describe("a function that is sent to another shell", () => {
  const send = (value: string, isSecret = false) => {
    const source = `f() { echo § "/srv/§" '§'; cat <<'E'\n§\nE\n}; env -i bash --norc -c "$(declare -f f); f"`;
    const { code, env } = bindBash(scriptWith(source, value), () => isSecret);
    return { code, ...bash(temporaryFolder(), code, env) };
  };

  test("keeps a plain value", () => {
    expect(send("r42")).toMatchObject({ stdout: "r42 /srv/r42 r42\nr42\n", stderr: "" });
  });

  test.each([
    ["r 42", false],
    ["r42", true],
  ])("fails without %j, a secret: %j", (value, isSecret) => {
    const { code, stdout, stderr } = send(value, isSecret);
    expect([code.includes(value), stdout, stderr]).toEqual([false, "", expect.stringContaining("SLIPWAY_VALUE_1")]);
  });
});

test("a value cannot name a variable by more than a word, nor end a here-document", () => {
  expect(() => bindBash(scriptWith("echo ${A_§}", "x:-$(id)"))).toThrow(/variable's name/);
  expect(() => bindBash(scriptWith("cat <<§\n", "EOF"))).toThrow(/delimiter/);
});

test("any text at all is rewritten without a secret in it, or refused with a reason", () => {
  const soup = fc.array(fc.constantFrom(..."§§'\"`\\$(){}[]#<>;|&= \na", "$((", "<<", "case ", " in ", "[[ ", "${"));
  const property = fc.property(soup, (pieces) => {
    try {
      expect(bindBash(scriptWith(pieces.join(""), "7.25"), () => true).code).not.toMatch(/7\.25|\0/);
    } catch (error: any) {
      expect(error.message).toMatch(/^(?:The value on line|An expression cannot)/);
    }
  });
  fc.assert(property, { seed: 11, numRuns: Number(process.env.RUNS ?? 100) * 20 });
  expect(() => bindBash(scriptWith(`${"$(".repeat(50_000)}§`, "x"))).toThrow(/nests/);
});
