/** Expands character references and XML's five entities (XML 1.0 §4.1, §4.6). Any other stays as it is. */
export { decodeXML as expandReferences } from 'entities/decode';
