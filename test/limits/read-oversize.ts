import { asSemelError } from '../../src/errors.js';
import { OVERSIZE } from './oversize-inputs.js';

// A child process, which answers each input's name with the error that reading it gave.
process.on('message', async (name: string) => {
  try {
    await OVERSIZE[name][0]();
    process.send!({ code: 'accepted' });
  } catch (error) {
    process.send!(asSemelError(error));
  }
});
