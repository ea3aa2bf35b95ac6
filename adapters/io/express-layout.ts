// Express replaces the prototype of each request and response. Before Node 24, V8 then gives such an object a
// new hidden class for every property that is added to it, and can cache no look-up on it. Once a property has
// been deleted, V8 keeps the object as a hash table, which has neither problem. On Node 24 that would be slower.
import type { IncomingMessage, ServerResponse } from 'node:http'

const IS_AFFECTED = /* @__PURE__ */ Number.parseInt(globalThis.process?.versions?.v8, 10) < 13

/** Call it before you read much from a request, or add to it. Only the order of its keys changes. */
export function speedUpRequest(req: IncomingMessage): void {
  if (IS_AFFECTED) deleteAndRestore(req, 'next')
}

/** The same for a response that we are going to write. */
export function speedUpResponse(res: ServerResponse): void {
  if (IS_AFFECTED) deleteAndRestore(res, 'locals')
}

/** `name` is a plain property that Express sets, so an object from elsewhere is left as it is. */
function deleteAndRestore(object: object, name: string): void {
  const properties = object as Record<string, unknown>
  const value = properties[name]
  if (value !== undefined && Reflect.deleteProperty(object, name)) properties[name] = value
}
