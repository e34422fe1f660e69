import type { z } from "zod";
import type { Control } from "../control/control.js";
import type { Actor } from "../control/model/event.js";
import type { Place, Rights, Role } from "../control/model/rights.js";

/** One operation. The HTTP server, the OpenAPI document and the CLI all work from these. */
export interface Route<Input extends z.ZodObject = z.ZodObject, Output extends z.ZodType = z.ZodType> {
  method: "GET" | "POST" | "PUT" | "DELETE";
  /** `{name}` is a field of the input. The other fields are the query of a GET or DELETE, or else the JSON body. */
  path: `/api/${string}`;
  summary: string;
  role: Role;
  /** Where a limited role will do. Without this, or if it gives undefined, `role` must cover the installation. */
  about?(control: Control, input: z.output<Input>): Promise<Place[] | undefined>;
  /** Refuses API tokens, so that a token cannot outlive its expiry or revocation by creating another token. */
  needsSignIn?: boolean;
  input: Input;
  output: Output;
  /** `roles` are those that the actor holds for what the call is about. A list shows only what `rights` cover. */
  handle(
    control: Control,
    input: z.output<Input>,
    actor: Actor,
    roles: Role[],
    rights: Rights,
  ): Promise<z.output<Output>>;
}

export function defineRoute<Input extends z.ZodObject, Output extends z.ZodType>(
  route: Route<Input, Output>,
): Route<Input, Output> {
  return route;
}

/** Calls routes, on this machine's state or on an installation. Failures are the errors of `base/errors`. */
export interface Client {
  call<Input extends z.ZodObject, Output extends z.ZodType>(
    route: Route<Input, Output>,
    input: z.input<Input>,
  ): Promise<z.output<Output>>;
}
