import { expect, it } from "vitest";
import { withImage } from "../../lib/steps/support/kubernetes/manifests.js";

const deployment = (name: string, image: string) => `---
kind: Deployment
metadata: { name: ${name} }
spec:
  template:
    spec:
      volumes: [{ name: keys, secret: { defaultMode: 0400, optional: yes } }]
      containers:
        - image: ${image}
          name: app # the service
`;

it.each(["shop:old", "'shop:old'", ">-\n            shop:old"])(
  "changes the image, written as %j, and nothing else",
  (old) => {
    const edited = withImage(deployment("other", "a") + deployment("shop", old), {
      deployment: "shop",
      image: "shop:new",
    });
    expect(edited).toBe(deployment("other", "a") + deployment("shop", '"shop:new"'));
  },
);

it("asks which of several deployments is meant", () => {
  expect(() => withImage(deployment("a", "x") + deployment("b", "x"), { image: "y" })).toThrow(
    "The manifests have: a, b",
  );
});

it("leaves the manifests alone where the deployment is not among them", () => {
  expect(withImage(deployment("a", "x"), { deployment: "b", image: "y" })).toBeUndefined();
});

it.each([
  [undefined, ['"shop:new"', '"shop:new"', "busybox", '"shop:new"']],
  ["app", ['"shop:new"', "shop:1", "busybox", '"shop:new"']],
  ["wait", ["PLACEHOLDER", "shop:1", '"shop:new"', "*image"]],
])("gives the image to the init containers that go with the container %s", (container, expected) => {
  const manifest = (images: string[]) => `kind: Deployment
spec:
  template:
    spec:
      initContainers:
        - { name: migrate, image: &image ${images[0]} }
        - { name: seed, image: ${images[1]} }
        - { name: wait, image: ${images[2]} }
      containers:
        - name: app
          image: ${images[3]}
`;
  const written = manifest(["PLACEHOLDER", "shop:1", "busybox", "*image"]);
  expect(withImage(written, { container, image: "shop:new" })).toBe(manifest(expected));
});
