// Only these parts of the library are bundled, and they load with the first session.
export { base64url, EncryptJWT, jwtDecrypt } from "jose";
