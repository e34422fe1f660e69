import { blueprint, complete, tangled } from "./graphs.mjs";
import { check, mb, ms, race, times } from "./measure.mjs";
import { SLIPWAY } from "./scratch.mjs";

export async function validating(scratch) {
  scratch.write({ "bench.yaml": blueprint(tangled(200)) });
  const { slipway, node } = await race(41, {
    slipway: () => scratch.run([process.execPath, SLIPWAY, "validate", "bench.yaml"]),
    node: () => scratch.run([process.execPath, "-e", "0"]),
  });
  return [
    {
      work: "Validate 200 jobs",
      figure: `${ms(slipway)}, ${times(slipway / node)}`,
      beside: `\`node -e 0\` ${ms(node)}`,
    },
  ];
}

export async function compiling(scratch) {
  const program = await scratch.program("plan-and-compile");
  async function compare(shape, sizes) {
    scratch.write({ "small.yaml": blueprint(shape(sizes[0])), "large.yaml": blueprint(shape(sizes[1])) });
    const [small, large] = JSON.parse((await scratch.run([...program, "small.yaml", "large.yaml"])).output);
    const { megabytes, output } = await scratch.slipway(["plan", "large.yaml", "--asl"]).done;
    check(output.includes(`j${sizes[1] - 1}"`), "the last job is in no machine");
    const edges = sizes.map((size) => shape(size).flat().length);
    return {
      figure: `${ms(large)}, ${times(large / small)}; ${mb(megabytes)}`,
      beside: `${sizes[0]} jobs ${ms(small)}; ${times(edges[1] / edges[0])} the edges`,
      met: large / small <= 12 && megabytes < 300,
    };
  }
  const { met: _none, ...densest } = await compare(complete, [90, 900]);
  return [
    {
      work: "Plan and compile 1,000 jobs",
      ...(await compare(tangled, [100, 1000])),
      target: "within 12×; under 300 MB",
    },
    { work: "The same for 900 jobs that each need all before them", ...densest },
  ];
}
