// What bearer auth decides about a request, through Express. The answers that all adapters share are in adapters/conformance.
import cors from 'cors'
import express5 from 'express'
import express4 from 'express4'
import { AuthError, ConfigError, createVerifier, publicKeys } from 'sallyport'
import { bearerAuth, findAuth, getAuth, requireClaims, requireScopes } from 'sallyport/express'
import { memoryStore } from 'sallyport/stores'
import { describe, expect, test, vi } from 'vitest'
import { bearer, send, serve } from '../support/http.js'
import { AUDIENCE, ISSUER, keyPair, recorder, sign } from '../support/tokens.js'

const policy = { issuer: ISSUER, audience: AUDIENCE, keys: publicKeys(keyPair().pem) }
const token = await sign({ scope: 'read write' })
const other = await sign({ sub: 'user-2' })

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('%s', (_, express) => {
  async function setUp(...middleware) {
    const handler = vi.fn((req, res) => res.json({ sub: findAuth(req)?.claims.sub ?? null }))
    const app = express().use(...middleware, handler)
    const url = await serve(app)
    return { app, url, handler, call: (request) => send(url, request) }
  }

  test.each([
    [`bearer ${token}`, 200],
    [`BEARER   ${token}`, 200],
    [`Bearer${token}`, 401],
    [token, 401],
    ['Basic dXNlcjpwYXNz', 401],
    ['Bearer', 400],
    [`Bearer ${token} more`, 400],
    [[`Bearer ${token}`, `Bearer ${other}`], 400],
    [['Basic dXNlcjpwYXNz', `Bearer ${token}`], 400],
  ])('reads the Authorization header (%#)', async (authorization, status) => {
    const { call } = await setUp(bearerAuth(policy))
    expect((await call({ headers: { authorization } })).status).toBe(status)
  })

  test("a request keeps Express's own properties, and its copies and heirs get no pass", async () => {
    const { call } = await setUp(bearerAuth(policy), (req, res, next) => {
      const others = [
        { ...req },
        Object.create(req),
        Object.defineProperties({}, Object.getOwnPropertyDescriptors(req)),
      ]
      res.json({ hasNext: req.next === next, passes: [req, ...others].map((one) => Boolean(findAuth(one))) })
    })
    expect((await call(bearer(token))).body).toEqual({ hasNext: true, passes: [true, false, false, false] })
  })

  test('takes no token from the query', async () => {
    const { url } = await setUp(bearerAuth(policy))
    expect((await send(`${url}/?access_token=${token}`)).body.code).toBe('token_missing')
  })

  test('challenges as RFC 6750 has it', async () => {
    const { call } = await setUp(
      bearerAuth({ ...policy, realm: 'the "shop"' }),
      requireScopes('read', 'admin'),
    )
    const challenge = async (request) => (await call(request)).headers['www-authenticate']
    const realm = 'Bearer realm="the \\"shop\\""'
    expect(await challenge()).toBe(realm)
    expect(await challenge(bearer(await sign({ exp: undefined })))).toBe(
      `${realm}, error="invalid_token", error_description="The 'exp' claim is missing"`,
    )
    expect(await challenge(bearer(token))).toBe(
      `${realm}, error="insufficient_scope", error_description="The token needs the scope read; and admin", scope="read admin"`,
    )
  })

  test("a token's text stays text in the challenge", async () => {
    const { call } = await setUp(bearerAuth({ ...policy, refuseNullClaims: true }))
    const { status, headers } = await call(bearer(await sign({ 'é"\r\nx-evil: 1\\': null })))
    expect(status).toBe(401)
    expect(headers['www-authenticate']).toMatch(
      /^Bearer realm="api", error="invalid_token", error_description="[ !#-[\]-~]+"$/,
    )
  })

  test.each([
    [['read'], 200],
    [['read write'], 200],
    [[['read', 'admin']], 403],
    [['rea'], 403],
    [[{ any: ['admin', 'write'] }], 200],
    [[{ any: ['admin', 'root'] }], 403],
    [['admin', { any: ['write'] }], 403],
  ])('requireScopes(...%j) answers %i', async (scopes, status) => {
    const { call } = await setUp(bearerAuth(policy), requireScopes(...scopes))
    expect((await call(bearer(token))).status).toBe(status)
  })

  test.each([
    [{ org: 'acme', level: 2 }, 200],
    [{ level: '2' }, 403],
    [{ org: 'acm' }, 403],
    [{ roles: 'editor' }, 200],
    [{ roles: { any: ['admin', 'editor'] } }, 200],
    [{ roles: ['admin', 'editor'] }, 403],
    [{ permissions: { all: ['a', 'b'] } }, 200],
    [{ realm_access: { roles: 'ops' } }, 200],
    [{ missing: { roles: 'ops' } }, 403],
    [(claims) => claims.level > 1, 200],
    [(claims) => claims.org, 403],
    [async () => false, 403],
    [(claims) => claims.groups.includes('a'), 403],
  ])('requireClaims(%j) answers %i', async (requirement, status) => {
    const { call } = await setUp(bearerAuth(policy), requireClaims(requirement))
    const claims = {
      org: 'acme',
      level: 2,
      roles: ['editor'],
      permissions: ['a', 'b'],
      realm_access: { roles: ['ops'] },
    }
    const answer = await call(bearer(await sign(claims)))
    expect(answer.status).toBe(status)
    expect(answer.text).not.toMatch(/admin|acm/)
  })

  test('a guard without bearerAuth refuses, whatever req.auth holds, and says why once', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    const impostor = (req, _res, next) =>
      next(void Object.assign(req, { auth: { scopes: ['read'], claims: {} } }))
    const { call, handler } = await setUp(impostor, requireScopes('read'))
    expect([(await call(bearer(token))).status, (await call()).status]).toEqual([401, 401])
    expect(handler).not.toHaveBeenCalled()
    expect(logged.mock.calls).toEqual([['sallyport:', expect.stringMatching(/no bearerAuth ran/)]])
  })

  test('the result is in req.auth, and getAuth holds it to its middleware', async () => {
    const [auth, another] = [bearerAuth(policy), bearerAuth(policy)]
    const { call, handler } = await setUp(auth)
    await call(bearer(token))
    const [req] = handler.mock.calls[0]
    expect(req.auth.scopes).toEqual(['read', 'write'])
    expect(getAuth(req, auth)).toBe(req.auth)
    expect(() => getAuth(req, another)).toThrow(ConfigError)
    expect(() => getAuth({ auth: req.auth })).toThrow(AuthError)
  })

  test('optional lets no token pass, but not a bad one, and a guard still needs one', async () => {
    const { call } = await setUp(bearerAuth({ ...policy, optional: true }))
    expect([(await call()).body, (await call(bearer(token))).body]).toEqual([
      { sub: null },
      { sub: 'user-1' },
    ])
    expect((await call(bearer('bad'))).status).toBe(401)
    expect(
      (await (await setUp(bearerAuth({ ...policy, optional: true }), requireScopes('read'))).call()).status,
    ).toBe(401)
  })

  test("a second, optional bearerAuth does not undo the first, and getAuth's error is a challenge", async () => {
    const optional = bearerAuth({ ...policy, header: 'x-user', optional: true })
    expect(
      (await (await setUp(bearerAuth(policy), optional, requireScopes('read'))).call(bearer(token))).status,
    ).toBe(200)
    const { call } = await setUp(optional, (req) => getAuth(req))
    expect(await call()).toMatchObject({ status: 401, headers: { 'www-authenticate': 'Bearer realm="api"' } })
  })

  test('a single-use token is not used up where it lacks the scope', async () => {
    const once = { ...policy, singleUse: memoryStore() }
    const [admin, reader] = await Promise.all(
      ['admin', 'read'].map((scopes) => setUp(bearerAuth({ ...once, scopes }))),
    )
    const request = bearer(await sign({ jti: 'a', scope: 'read' }))
    expect((await admin.call(request)).headers['www-authenticate']).toContain('scope="admin"')
    expect([(await reader.call(request)).status, (await reader.call(request)).body.code]).toEqual([
      200,
      'token_replayed',
    ])
  })

  test('a custom header replaces Authorization', async () => {
    const { call } = await setUp(bearerAuth({ ...policy, header: 'X-Token' }))
    for (const value of [token, `Bearer ${token}`])
      expect((await call({ headers: { 'x-token': value } })).status).toBe(200)
    expect((await call(bearer(token))).status).toBe(401)
  })

  test.each([
    ['GET', { 'sec-fetch-site': 'cross-site' }, 200],
    ['GET', { 'sec-fetch-site': 'cross-site', upgrade: 'websocket' }, 403],
    ['POST', {}, 200],
    ['POST', { 'sec-fetch-site': 'same-origin' }, 200],
    ['POST', { 'sec-fetch-site': 'same-site' }, 403],
    ['DELETE', { 'sec-fetch-site': 'cross-site' }, 403],
    ['POST', { 'sec-fetch-site': 'cross-site', origin: 'https://app.test' }, 200],
    ['POST', { host: 'api.test', origin: 'https://api.test' }, 200],
    ['POST', { host: 'api.test', origin: 'https://api.test.evil.test' }, 403],
    ['POST', { origin: 'null' }, 403],
    ['POST', { 'sec-fetch-site': 'cross-site', authorization: `Bearer ${token}` }, 200],
    ['GET', { authorization: `Bearer ${other}` }, 400],
    ['GET', { cookie: `session=${token}; session=${other}` }, 400],
    ['GET', { cookie: `xsession=${token}` }, 401],
    ['GET', { cookie: `session="${token}"` }, 200],
  ])('a cookie on a %s request (%#)', async (method, headers, status) => {
    const { call } = await setUp(
      bearerAuth({ ...policy, cookie: 'session', trustedOrigins: ['https://app.test'] }),
    )
    expect((await call({ method, headers: { cookie: `a=b; session=${token}`, ...headers } })).status).toBe(
      status,
    )
  })

  test('cookies are not read unless asked for', async () => {
    expect(
      (await (await setUp(bearerAuth(policy))).call({ headers: { cookie: `session=${token}` } })).status,
    ).toBe(401)
  })

  test('a preflight reaches no handler; with cors() first it allows the request', async () => {
    const preflight = {
      method: 'OPTIONS',
      headers: { origin: 'https://app.test', 'access-control-request-method': 'PUT' },
    }
    const bare = await setUp(bearerAuth({ ...policy, optional: true }))
    const answer = await bare.call(preflight)
    expect([answer.status, answer.headers['access-control-allow-origin']]).toEqual([204, undefined])
    expect(bare.handler).not.toHaveBeenCalled()

    const { call } = await setUp(cors(), bearerAuth(policy))
    expect(await call(preflight)).toMatchObject({
      status: 204,
      headers: { 'access-control-allow-origin': '*' },
    })
    expect(await call()).toMatchObject({ status: 401, headers: { 'access-control-allow-origin': '*' } })
  })

  test('passErrors hands refusals, guards included, to the error handler', async () => {
    const { app, call } = await setUp(bearerAuth({ ...policy, passErrors: true }), requireScopes('admin'))
    app.use((error, _req, res, _next) =>
      res.status(418).json([error instanceof AuthError, error.code, error.status]),
    )
    expect((await call()).body).toEqual([true, 'token_missing', 401])
    expect((await call(bearer(token))).body).toEqual([true, 'insufficient_scope', 403])
  })

  test('takes a verifier, and tells onEvent what it does not tell the caller', async () => {
    const log = recorder()
    const { call } = await setUp(bearerAuth({ verifier: createVerifier(policy), onEvent: log.onEvent }))
    expect((await call(bearer(await sign({ aud: 'billing' })))).text).not.toContain(AUDIENCE)
    expect(log.events).toMatchObject([
      { code: 'audience_invalid', message: expect.stringContaining('got "billing", expected "orders"') },
    ])
  })
})

test.each([
  [() => bearerAuth(), /options object/],
  [() => bearerAuth({ ...policy, optinal: true }), /Did you mean `optional`/],
  [() => bearerAuth({ ...policy, optional: 'false' }), /true or false/],
  [() => bearerAuth({ ...policy, optional: true, scopes: 'a' }), /cannot go with/],
  [() => bearerAuth({ ...policy, scopes: undefined }), /`scopes`/],
  [() => bearerAuth({ ...policy, typ: undefined }), /`typ` is undefined/],
  [
    () => bearerAuth({ verifier: createVerifier(policy), audience: 'x' }),
    /`audience` cannot go with `verifier`/,
  ],
  [() => bearerAuth({ ...policy, realm: 'a\r\nb' }), /printable/],
  [() => bearerAuth({ ...policy, cookie: 'a', trustedOrigins: ['https://app.test/'] }), /no path/],
  [() => requireScopes(), /at least one/],
  [() => requireScopes([]), /expected scopes/],
  [() => requireScopes('a"b'), /expected scopes/],
  [() => requireClaims({}), /at least one/],
  [() => requireClaims({ org: undefined }), /"org" must be/],
  [() => requireClaims({ roles: { all: [] } }), /"roles" must be/],
])('%s is a ConfigError', (make, message) => {
  expect(make).toThrow(ConfigError)
  expect(make).toThrow(message)
})
