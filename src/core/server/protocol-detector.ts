import { errorText } from "../errors.ts";
import type { Connection, Protocol, ProtocolKind } from "../http/connection.ts";
import { ProtocolError } from "../http/protocol-error.ts";
import { Http1Connection } from "../http1/http1-connection.ts";
import { normalAddress } from "../net/addresses.ts";
import { hostOfAuthority } from "../net/hosts.ts";
import type { Identity, Socket, SocketHandler, TlsOffer } from "../platform/sockets.ts";
import { CHALLENGE_PROTOCOL } from "../platform/sockets.ts";
import type { App } from "../proxy/app.ts";
import { splice } from "../proxy/splice.ts";
import { ByteCollector } from "../text/bytes.ts";
import { ChallengeProtocol } from "./challenge-protocol.ts";
import { type ClientHello, HANDSHAKE_RECORD, MAX_HELLO_BYTES, parseClientHello } from "./client-hello.ts";
import type { OpenPort } from "./port-role.ts";
import { type TlsAnswer, UNLISTED_OFFENCE } from "./site.ts";

/** Reads a new connection's first bytes, and hands it to the protocol that they ask for. */
export class ProtocolDetector implements SocketHandler, Protocol {
  private readonly connection: Connection;
  private readonly port: OpenPort;
  private readonly received = new ByteCollector();
  private state: "reading" | "preparing" | "closed" = "reading";
  private peerEnded = false;

  constructor(connection: Connection, port: OpenPort) {
    this.connection = connection;
    this.port = port;
  }

  onData(bytes: Uint8Array): void {
    if (this.received.length === 0 && bytes[0] !== HANDSHAKE_RECORD) return this.openPlain(bytes);
    this.received.add(bytes);
    if (this.state === "reading") this.readHello();
    else if (this.received.length > MAX_HELLO_BYTES) this.connection.socket.pause();
  }

  onDrain(): void {}

  onEnd(): void {
    this.peerEnded = true;
    if (this.state === "reading") this.connection.socket.destroy();
  }

  onClose(): void {
    this.state = "closed";
  }

  onDeadline(): void {
    if (this.received.length === 0) this.connection.socket.destroy();
    else this.drop("the TLS handshake took too long (limits.head_seconds)");
  }

  /** A request may be on its way, so the connection gets a moment to send it. */
  retire(): void {
    this.connection.expireIn(1);
  }

  private openPlain(bytes: Uint8Array): void {
    if (!this.port.role.plain) this.connection.client = { ...this.connection.client, misdirected: true };
    this.open(Http1Connection).onData(bytes);
  }

  private open(Kind: ProtocolKind): SocketHandler {
    const protocol = new Kind(this.connection, this.port);
    this.connection.enter(protocol);
    if (this.port.retired) protocol.retire();
    return protocol;
  }

  private readHello(): void {
    try {
      if (!this.port.role.secure) throw new ProtocolError("TLS was sent to ports.open; use ports.secure");
      const hello = parseClientHello(this.received.view());
      if (hello !== undefined) this.answer(hello);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.drop(error.message);
    }
  }

  private answer(hello: ClientHello): void {
    const { site } = this.port.role;
    const { client } = this.connection;
    this.state = "preparing";
    this.connection.client = { ...client, secure: true };
    // Clients send no name when they ask for an address (RFC 6066 section 3), though some send the address.
    const host =
      hello.name === undefined
        ? site.router.domains.addressFor(client.reached())
        : (normalAddress(hello.name) ?? hostOfAuthority(hello.name) ?? "");
    const answer = site.answerTls(host, client);
    const isBarred = "refusal" in answer && !answer.isUnlisted;
    const challenge = isBarred ? undefined : site.certificates.challengeFor(host, hello.protocols);
    if (challenge === undefined) return this.carryOut(answer, hello, host);
    // `answer` may hold a certificate that is still being made, and that nobody will wait for.
    if ("identity" in answer) Promise.resolve(answer.identity).catch(() => {});
    challenge
      .then((identity) => (identity ? this.answerChallenge(identity) : this.carryOut(answer, hello, host)))
      .catch((error: unknown) => this.drop(`no ACME challenge for ${host}: ${errorText(error)}`));
  }

  private answerChallenge(identity: Identity): void {
    if (this.state === "closed") return;
    const { socket } = this.connection;
    if (this.peerEnded) return socket.destroy();
    this.open(ChallengeProtocol);
    socket.resume();
    socket.startTls({ identity, protocol: CHALLENGE_PROTOCOL }, this.received.take());
  }

  private carryOut(answer: TlsAnswer, hello: ClientHello, host: string): void {
    const { client } = this.connection;
    if ("refusal" in answer) {
      if (answer.isUnlisted && !hello.isFromBrowser) this.port.strike?.(client, UNLISTED_OFFENCE);
      this.drop(answer.refusal);
    } else if ("passTo" in answer) this.passThrough(answer.passTo, host);
    else {
      const { clientRoots } = answer;
      if (clientRoots !== undefined)
        this.connection.client = { ...client, asked: { host, chain: () => this.connection.socket.peerCertificates() } };
      this.connection.mayBeMisused = answer.mayBeMisused;
      const wantsHttp2 = hello.protocols.includes("h2");
      Promise.all([answer.identity, wantsHttp2 ? import("../http2/protocol.ts") : undefined])
        .then(([identity, http2]) => this.openTls({ identity, clientRoots }, hello, http2?.Http2Protocol))
        .catch((error: unknown) => this.drop(`no certificate for ${host}: ${errorText(error)}`));
    }
  }

  private openTls(offer: Omit<TlsOffer, "protocol">, hello: ClientHello, Http2: ProtocolKind | undefined): void {
    if (this.state === "closed") return;
    const { socket } = this.connection;
    if (this.peerEnded) return socket.destroy();
    const alpn = Http2 !== undefined ? "h2" : hello.protocols.find((name) => name === "http/1.1");
    this.open(Http2 ?? Http1Connection);
    socket.resume();
    socket.startTls({ ...offer, protocol: alpn }, this.received.take());
  }

  private passThrough(app: App, host: string): void {
    const { connection } = this;
    const onConnect = (upstream: Socket, release: () => void): void => {
      if (this.state === "closed") {
        release();
        return upstream.destroy();
      }
      const client = splice(connection.socket, upstream, this.port, release);
      // The requests are encrypted, so at a stop we wait for the traffic to go idle.
      connection.enterUpgrade(Object.assign(client, { onRetire: () => client.endWhenQuiet() }), host);
      client.onData(this.received.take());
      if (this.peerEnded) client.onEnd();
    };
    app.dialRaw({ client: connection.client, host }, onConnect, (failure) =>
      this.drop(`TLS for ${host} could not be passed on: ${failure.note}`),
    );
  }

  private drop(reason: string): void {
    if (this.state === "closed") return;
    this.state = "closed";
    this.port.refused(this.connection.client, 0, reason);
    this.connection.socket.destroy();
  }
}
