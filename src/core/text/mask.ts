const SECRET_NAME =
  /token|secret|pass|pwd|credential|signature|session|ticket|jwt|auth(?!or(?!iz))|key(?!word)|^(?:sig|code|sid|otp)$/i;
const PARAMETER = /([?&;][^=&;?]*=)([^&]*)/g;
/** One in a URL that is itself a parameter's value, such as a return address. */
const NESTED_PARAMETER = /((?:%3F|%26|[?;])[\w.-]{1,64}(?:%3D|=))((?:(?!%26).)*)/gi;
const MASK = "***";

function isSecret(start: string): boolean {
  return SECRET_NAME.test(start.replace(/^(?:%3F|%26|.)|(?:%3D|=)$/gi, ""));
}

/** A URL for the log: the values of parameters such as `token` and `api_key` are left out. */
export function maskSecrets(url: string): string {
  const query = url.indexOf("?");
  if (query === -1) return url;
  const maskNested = (whole: string, start: string): string => (isSecret(start) ? start + MASK : whole);
  const mask = (_whole: string, start: string, value: string): string =>
    start + (value !== "" && isSecret(start) ? MASK : value.replace(NESTED_PARAMETER, maskNested));
  return url.slice(0, query) + url.slice(query).replace(PARAMETER, mask);
}
