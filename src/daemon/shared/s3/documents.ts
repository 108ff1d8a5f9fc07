import { expandReferences } from '../../../formats/xml-references.js';

/** The text of the first element of this name. What S3 answers to our few calls is flat. */
export function elementText(document: string, name: string): string | undefined {
  const text = new RegExp(`<${name}>([^<]*)</${name}>`).exec(document)?.[1];
  return text && expandReferences(text);
}

/** The body of CompleteMultipartUpload. Parts are numbered from 1. */
export function completionOf(etags: readonly string[]): string {
  const parts = etags.map((etag, index) => {
    const text = etag.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
    return `<Part><PartNumber>${index + 1}</PartNumber><ETag>${text}</ETag></Part>`;
  });
  return `<CompleteMultipartUpload xmlns="http://s3.amazonaws.com/doc/2006-03-01/">${parts.join('')}</CompleteMultipartUpload>`;
}
