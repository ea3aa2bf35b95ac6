import type { IncomingMessage, ServerResponse } from 'node:http'
import { createGate } from '../middleware/bearer/gate.js'
import {
  type ClaimGuardArgs,
  claimGuard,
  type Guard,
  type ScopeGuardArgs,
  scopeGuard,
} from '../middleware/bearer/guards.js'
import type { BearerOptions } from '../middleware/bearer/options.js'
import { admit, type Verifies } from '../middleware/bearer/passes.js'
import type { InboundWithBody } from '../middleware/http.js'
import { checkedRoutes, type OAuthRoutes } from '../middleware/oauth/routes.js'
import type { ReceiverControls } from '../middleware/receiver/controls.js'
import { createReceiver } from '../middleware/receiver/receiver.js'
import { ConfigError } from '../src/errors.js'
import type { Claims } from '../src/tokens/auth.js'
import type { WebhookOptions } from '../src/webhooks/options.js'
import { runStep } from './io/callbacks.js'
import { speedUpRequest, speedUpResponse } from './io/express-layout.js'
import { type Middleware, NodeInbound, sendToNode, setHeaders } from './io/node.js'
import { type BodyAccess, NodeInboundWithBody } from './io/node-body.js'
import { rawBodyStream } from './io/raw-body.js'

export { findAuth, getAuth } from '../middleware/bearer/passes.js'
export type { BearerOptions }

/**
 * Lets through only requests with a good bearer token, and puts the result in `req.auth`.
 *
 * @example
 * app.use('/api', bearerAuth({ issuer: 'https://login.example.com/', audience: 'orders' }))
 */
export function bearerAuth<C = Claims, Req extends IncomingMessage = IncomingMessage>(
  options: BearerOptions<C, boolean, Req>,
): Middleware & Verifies<C> {
  const gate = createGate('bearerAuth', options)
  const sallyportBearerAuth: Middleware = (req: IncomingMessage & { auth?: unknown }, res, next) => {
    runStep(
      () => {
        speedUpRequest(req)
        return gate(new NodeInbound(req))
      },
      (outcome) => {
        if (outcome.reply) return sendToNode(res, outcome.reply)
        admit(req, outcome, sallyportBearerAuth)
        if (outcome.auth) req.auth = outcome.auth
        setHeaders(res, outcome.headers)
        next()
      },
      next,
    )
  }
  return Object.assign(sallyportBearerAuth, { unless })
}

/** People who come from express-jwt call this out of habit. They can replace it with express-unless. */
function unless(): never {
  throw new ConfigError(
    "bearerAuth: there is no `unless`. Mount public routes before bearerAuth, or use Object.assign(auth, { unless }).unless(…) with unless from 'express-unless'",
  )
}

/**
 * After `bearerAuth`: demands all of these scopes, or one of `{ any: [...] }`.
 * Where more than one `bearerAuth` runs, pass the one to go by as the first argument.
 */
export function requireScopes(...args: ScopeGuardArgs): Middleware {
  return toMiddleware(scopeGuard(args))
}

/**
 * After `bearerAuth`: demands claims, such as `{ roles: { any: ['admin', 'editor'] } }`.
 * Where more than one `bearerAuth` runs, pass the one to go by as the first argument.
 */
export function requireClaims<C = Claims>(...args: ClaimGuardArgs<C>): Middleware {
  return toMiddleware(claimGuard(...args))
}

function toMiddleware(guard: Guard): Middleware {
  return (req, res, next) =>
    runStep(
      () => guard(req),
      (refusal) => (refusal ? sendToNode(res, refusal) : next()),
      next,
    )
}

/**
 * Receives signed events, and answers 2xx only after the handler has finished. Mount it before
 * `express.json()`, or give `keepRawBody` to that parser. The handler's `context` is `req`.
 *
 * @example
 * app.post('/events', webhook({ scheme: disruptive({ secret }), handler: save }))
 */
export function webhook<Events, Payload, Tx = undefined, Req extends IncomingMessage = IncomingMessage>(
  options: WebhookOptions<Events, Payload, Tx, Req>,
): Middleware & ReceiverControls<Req> {
  const { receive, controls } = createReceiver(options)
  const middleware: Middleware = (req, res, next) =>
    runStep(
      () => {
        speedUpRequest(req)
        speedUpResponse(res)
        return receive(withBody(req, res))
      },
      (reply) => sendToNode(res, reply),
      next,
    )
  return Object.assign(middleware, controls)
}

/** For `express.json({ verify: keepRawBody })`: keeps the bytes that `webhook` has to check. */
export function keepRawBody(req: IncomingMessage, _res: ServerResponse, bytes: Uint8Array): void {
  Object.assign(req, { rawBody: bytes })
}

/** Serves a token service's routes, and passes other requests on: `app.use(oauthRoutes(service))`. */
export function oauthRoutes(service: OAuthRoutes): Middleware {
  const { route } = checkedRoutes(service)
  return (req, res, next) =>
    runStep(
      () => route(withBody(req, res)),
      (reply) => (reply ? sendToNode(res, reply) : next()),
      next,
    )
}

const BODY_ACCESS: BodyAccess = {
  fix: "Mount this route before express.json(), or use express.json({ verify: keepRawBody }) with keepRawBody from 'sallyport/express'.",
  stream: rawBodyStream,
}

function withBody(req: IncomingMessage, res: ServerResponse): InboundWithBody {
  return new NodeInboundWithBody(req, res, BODY_ACCESS)
}
