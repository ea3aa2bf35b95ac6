// Guards and getAuth where more than one bearerAuth runs, or none.

import express from 'express'
import Koa from 'koa'
import { AuthError, ConfigError, publicKeys } from 'sallyport'
import { bearerAuth, findAuth, getAuth, requireClaims, requireScopes } from 'sallyport/express'
import * as forKoa from 'sallyport/koa'
import { expect, test, vi } from 'vitest'
import { bearer, send, serve } from '../support/http.js'
import { AUDIENCE, ISSUER, keyPair, recorder, sign } from '../support/tokens.js'

const policy = { issuer: ISSUER, audience: AUDIENCE, keys: publicKeys(keyPair().pem) }
const partnerOnly = bearer(await sign({ sub: 'acme', scope: 'admin', role: 'admin' }))
const withUser = async (claims) => ({ headers: { ...partnerOnly.headers, 'x-user': await sign(claims) } })

/** `routeFor` gets the two gates, and gives what to mount after them. */
async function twoGates(routeFor, userOptions = { header: 'x-user', optional: true }) {
  const log = recorder()
  const partner = bearerAuth({ ...policy, onEvent: log.onEvent })
  const user = bearerAuth({ ...policy, ...userOptions, onEvent: log.onEvent })
  const url = await serve(
    express().use(partner, user, routeFor({ partner, user }), (_req, res) => res.json({})),
  )
  const warnings = () => log.of('config_warning').map(({ message }) => message)
  return { warnings, call: async (request) => send(url, await request) }
}

test.each([
  ['requireScopes', (gate) => requireScopes(gate, 'admin')],
  ['requireClaims', (gate) => requireClaims(gate, { role: 'admin' })],
  ['requireClaims with a function', (gate) => requireClaims(gate, ({ role }) => role === 'admin')],
])('%s goes by the gate that it names, and warns of nothing', async (_, guardFor) => {
  const requests = [partnerOnly, withUser(), withUser({ scope: 'admin', role: 'admin' })]
  const statuses = ({ call }) => Promise.all(requests.map(async (request) => (await call(request)).status))
  const [byUser, byPartner] = [
    await twoGates(({ user }) => guardFor(user)),
    await twoGates(({ partner }) => guardFor(partner)),
  ]
  expect(await statuses(byUser)).toEqual([401, 403, 200])
  expect(await statuses(byPartner)).toEqual([200, 200, 200])
  expect([...byUser.warnings(), ...byPartner.warnings()]).toEqual([])
})

test.each([
  ['requireScopes', () => requireScopes('admin')],
  ['requireClaims', () => requireClaims({ role: 'admin' })],
  ['getAuth', () => (req, res) => res.json(getAuth(req))],
  ['findAuth', () => (req, res) => res.json(findAuth(req))],
])('%s warns once if it names no gate, whether or not the second token came', async (name, routeFor) => {
  for (const request of [partnerOnly, withUser({ scope: 'admin', role: 'admin' })]) {
    const { call, warnings } = await twoGates(routeFor)
    expect([(await call(request)).status, (await call(request)).status]).toEqual([200, 200])
    expect(warnings()).toEqual([expect.stringMatching(`^${name} is ambiguous.*${name}\\(`)])
  }
})

test('two gates that check the same token are not ambiguous', async () => {
  const { call, warnings } = await twoGates(() => requireScopes('admin'), {})
  expect([(await call(partnerOnly)).status, warnings()]).toEqual([200, []])
})

test('a guard whose gate has not run refuses, and says why once', async () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
  const { call } = await twoGates(() => requireScopes(bearerAuth(policy), 'admin'))
  expect([(await call(partnerOnly)).status, (await call(partnerOnly)).status]).toEqual([401, 401])
  expect(logged.mock.calls).toEqual([['sallyport:', expect.stringMatching(/that it names did not run/)]])
})

test('getAuth with no gate before it says so in its error, and once on the console', () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
  expect(() => getAuth({})).toThrow(AuthError)
  expect(() => getAuth({})).toThrow(/no bearerAuth ran before it/)
  expect(findAuth({})).toBeUndefined()
  expect(logged.mock.calls).toEqual([['sallyport:', expect.stringMatching(/mount bearerAuth/)]])
})

const gate = bearerAuth(policy)
test.each([
  [() => requireScopes(gate), /at least one scope/],
  [() => requireScopes('a', gate), /goes first/],
  [() => requireScopes(undefined, 'a'), /expected scopes/],
  [() => requireClaims(gate, undefined), /expected \{/],
  [() => requireClaims({ a: 1 }, gate), /a bearerAuth and then the claims/],
  [() => requireClaims(undefined, { a: 1 }), /a bearerAuth and then the claims/],
])('%s is a ConfigError', (make, message) => {
  expect(make).toThrow(ConfigError)
  expect(make).toThrow(message)
})

test('a context that takes no new properties still keeps its passes', async () => {
  const [first, second] = [forKoa.bearerAuth(policy), forKoa.bearerAuth(policy)]
  const app = new Koa()
    .use((ctx, next) => Object.preventExtensions(ctx) && next())
    .use(first)
    .use(second)
    .use((ctx) => {
      ctx.body = [first, second].map((gate) => forKoa.getAuth(ctx, gate).claims.sub)
    })
  expect((await send(await serve(app.callback()), bearer(await sign()))).body).toEqual(['user-1', 'user-1'])
})
