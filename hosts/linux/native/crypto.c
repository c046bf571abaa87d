/* The Crypto of the platform, over crypto/backend.h. */
#include <errno.h>
#include <sys/random.h>

#include "crypto/backend.h"
#include "loop.h"

static txSlot hash_prototype;

static void js_fill_random(txMachine *the) {
  for (Span rest = bytes_argument(0, true); rest.length > 0;) {
    ssize_t count = getrandom(rest.data, rest.length, 0);
    if (count < 0 && errno != EINTR) mxUnknownError("no random bytes: %s", strerror(errno));
    if (count > 0) rest = (Span){rest.data + count, rest.length - count};
  }
}

static void push_result(uint8_t *result) {
  mxPush(mxGlobal);
  mxGetID(mxID(_Uint8Array));
  mxNew();
  mxPushUndefined();
  fxArrayBuffer(the, the->stack, result, RESULT_BYTES, -1);
  mxRunCount(1);
}

static void release_hash(void *computation) {
  if (computation) computation_finish(computation, (uint8_t[RESULT_BYTES]){0});
}

static Computation *hash_of_this(void) {
  Computation *computation = host_data_of_this(release_hash);
  if (!computation) mxUnknownError("the hash is finished");
  return computation;
}

static void js_sha256(txMachine *the) {
  mxPushSlot(&hash_prototype);
  fxNewHostInstance(the);
  mxPullSlot(mxResult);
  Computation *computation = computation_begin(SHA256);
  if (!computation) mxUnknownError("SHA-256 is not available");
  fxSetHostData(the, mxResult, computation);
}

static void js_update(txMachine *the) {
  Span bytes = bytes_argument(0, false);
  computation_feed(hash_of_this(), bytes.data, bytes.length);
}

static void js_digest(txMachine *the) {
  Computation *computation = hash_of_this();
  fxSetHostData(the, mxThis, NULL);
  uint8_t result[RESULT_BYTES];
  if (!computation_finish(computation, result)) mxUnknownError("SHA-256 failed");
  push_result(result);
  mxPullSlot(mxResult);
}

typedef struct {
  Job job;
  Algorithm algorithm;
  bool succeeded;
  uint8_t result[RESULT_BYTES];
  size_t length;
  _Alignas(StretchInput) uint8_t input[];
} SlowJob;

static void compute(Job *job) {
  SlowJob *slow = (SlowJob *)job;
  Computation *computation = computation_begin(slow->algorithm);
  if (computation) computation_feed(computation, slow->input, slow->length);
  explicit_bzero(slow->input, slow->length);
  slow->succeeded = computation && computation_finish(computation, slow->result);
}

static int push_outcome(Job *job) {
  SlowJob *slow = (SlowJob *)job;
  if (slow->succeeded) push_result(slow->result);
  return slow->succeeded;
}

static SlowJob *slow_job_new(Algorithm algorithm, size_t length) {
  SlowJob *slow = job_new(sizeof(SlowJob) + length);
  slow->job = (Job){.work = compute, .done = push_outcome};
  slow->algorithm = algorithm;
  slow->length = length;
  return slow;
}

static void js_stretch(txMachine *the) {
  Span password = bytes_argument(0, false), salt = bytes_argument(1, false);
  int iterations = integer_argument(2, 1, INT32_MAX);
  txSlot *callback = object_argument(3);
  SlowJob *slow = slow_job_new(STRETCH, sizeof(StretchInput) + password.length + salt.length);
  StretchInput *input = (StretchInput *)slow->input;
  input->iterations = iterations;
  input->password_length = password.length;
  memcpy(mempcpy(input->password_then_salt, password.data, password.length), salt.data, salt.length);
  job_start(&slow->job, callback);
}

static void js_verify(txMachine *the) {
  Span key = bytes_argument(0, false), digest = bytes_argument(1, false), signature = bytes_argument(2, false);
  txSlot *callback = object_argument(3);
  /* With parts of the wrong size, the input is left empty, and no signature holds for that. */
  bool fits = key.length == PUBLIC_KEY_BYTES && digest.length == RESULT_BYTES && signature.length == SIGNATURE_BYTES;
  SlowJob *slow = slow_job_new(VERIFY, fits ? sizeof(VerifyInput) : 0);
  if (fits) {
    VerifyInput *input = (VerifyInput *)slow->input;
    memcpy(input->public_key, key.data, key.length);
    memcpy(input->digest, digest.data, digest.length);
    memcpy(input->signature, signature.data, signature.length);
  }
  job_start(&slow->job, callback);
}

void install_crypto(void) {
  fxNewHostObject(the, release_hash);
  add_methods((Method[]){{"update", js_update}, {"digest", js_digest}, {0}});
  keep(&hash_prototype, the->stack);
  mxPop();
  add_methods((Method[]){
      {"fillRandom", js_fill_random}, {"sha256", js_sha256}, {"stretch", js_stretch}, {"verify", js_verify}, {0}});
}
