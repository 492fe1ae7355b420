import { BodyReader } from "../http/body-reader.ts";
import type { Exchange } from "../http/exchange.ts";
import { sendRedirect, sendStatus } from "../http/pages.ts";
import { utf8Text } from "../text/bytes.ts";
import { type Passwords, WRONG_PASSWORD } from "./passwords.ts";
import type { SessionAuth } from "./session-auth.ts";
import { passwordForm, sendPage } from "./sign-in-html.ts";

const MAX_FORM_BYTES = 8192;

/** Takes the posted form, and answers with a session or with the form again. */
export async function acceptPassword(
  exchange: Exchange,
  auth: SessionAuth,
  passwords: Passwords,
  back: string,
): Promise<void> {
  const body = await new BodyReader(exchange).readAll(MAX_FORM_BYTES);
  if (body === undefined) return sendStatus(exchange, 413, "The form is too large.");
  const form = new URLSearchParams(utf8Text(body));
  const typed = form.get("user") ?? "";
  // A phone's keyboard adds a space after a word that it completes.
  const given = { user: passwords.users.has(typed) ? typed : typed.trim(), password: form.get("password") ?? "" };
  const verdict = await passwords.check(exchange, JSON.stringify(given), () => given);
  if (typeof verdict === "string") {
    await auth.begin(exchange, { user: verdict });
    return sendRedirect(exchange, 303, back);
  }
  exchange.note = verdict?.note ?? WRONG_PASSWORD;
  if (verdict === undefined)
    return sendPage(exchange, 401, passwordForm(given.user, "The user name or the password is wrong."), {
      "WWW-Authenticate": auth.challenge,
    });
  const { status, seconds, note } = verdict;
  sendPage(exchange, status, passwordForm(given.user, `Try again in ${seconds} s: ${note}.`), {
    "Retry-After": String(seconds),
  });
}
