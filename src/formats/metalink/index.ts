export { isMetalinkName, isMetalinkType, METALINK_ACCEPT } from './media-type.js';
export { parseMetalink } from './parse.js';
export { writeMetalink } from './write.js';
