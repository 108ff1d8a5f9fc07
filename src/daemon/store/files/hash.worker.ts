import { parentPort } from 'node:worker_threads';
import { messageOf, systemCode } from '../../../errors.js';
import { runHashStep, type HashReply, type HashStep } from './hash-job.js';

function answer(step: HashStep): HashReply {
  try {
    return { job: step.job, digests: runHashStep(step) };
  } catch (error) {
    const failure = { message: messageOf(error), code: systemCode(error) };
    return { job: step.job, digests: [], failure };
  }
}

parentPort?.on('message', (step: HashStep) => parentPort?.postMessage(answer(step)));
