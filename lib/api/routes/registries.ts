import * as z from "zod";
import { RegistryViewSchema } from "../../control/model/registry.js";
import { addRegistry, listRegistries, rebuildRegistry, removeRegistry } from "../../control/registries/registries.js";
import { defineRoute } from "../route.js";

const Name = z.string().regex(/^[a-z0-9][a-z0-9-]{0,63}$/, "must be 1 to 64 lower-case letters, digits and hyphens");
const Named = z.object({ name: z.string().max(64) });
const One = z.object({ registry: RegistryViewSchema });

export const registryRoutes = {
  listRegistries: defineRoute({
    method: "GET",
    path: "/api/registries",
    summary: "List the step registries, with their steps and their last builds",
    role: "viewer",
    input: z.object({}),
    output: z.object({ registries: z.array(RegistryViewSchema) }),
    handle: async (control) => ({ registries: await listRegistries(control) }),
  }),

  addRegistry: defineRoute({
    method: "POST",
    path: "/api/registries",
    summary: "Add a step registry and start its first build",
    role: "admin",
    input: z.object({
      repository: z.string().regex(/^[\w-]{1,39}\/(?!\.\.?$)[\w.-]{1,100}$/, "must be OWNER/NAME"),
      branch: z.string().min(1).max(255).default("main"),
      path: z.string().max(500).default("package.json").describe("The registry's package.json, or its folder."),
      name: Name.optional().describe("By default, from the repository and the folder."),
    }),
    output: One,
    handle: async (control, input, actor) => ({ registry: await addRegistry(control, input, actor) }),
  }),

  buildRegistry: defineRoute({
    method: "POST",
    path: "/api/registries/{name}/builds",
    summary: "Build the head of a step registry's branch, without a push",
    role: "admin",
    input: Named,
    output: One,
    handle: async (control, { name }, actor) => ({ registry: await rebuildRegistry(control, name, actor) }),
  }),

  removeRegistry: defineRoute({
    method: "DELETE",
    path: "/api/registries/{name}",
    summary: "Remove a step registry; runs that have started keep its build",
    role: "admin",
    input: Named,
    output: z.object({ removed: z.string() }),
    async handle(control, { name }, actor) {
      await removeRegistry(control, name, actor);
      return { removed: name };
    },
  }),
};
