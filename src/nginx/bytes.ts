/** nginx works on bytes. Here they are strings of one latin1 character a byte, as in Node's headers. */
export function toBytes(text: string): string {
  return Buffer.from(text).toString('latin1');
}

/** For display: what is not UTF-8 is lost. */
export function fromBytes(bytes: string): string {
  return Buffer.from(bytes, 'latin1').toString();
}

export function hexOf(bytes: string): string {
  return Buffer.from(bytes, 'latin1').toString('hex');
}

/** `toLowerCase` would also change the bytes above 127. */
export function asciiLowerCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
