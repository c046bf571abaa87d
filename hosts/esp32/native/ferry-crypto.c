// SHA-256, PBKDF2 and ECDSA from ESP-IDF's PSA Crypto. The slow two run on a task of their own, one job at a time.
#include "ferry.h"

#include "freertos/FreeRTOS.h"
#include "freertos/task.h"
#include "psa/crypto.h"

#define DIGEST_BYTES 32
#define JOB_INPUTS 3
#define TASK_STACK_BYTES 8192
// Below the JavaScript task.
#define TASK_PRIORITY 2

static struct {
  enum { IDLE, RUNNING, DONE } volatile phase;
  psa_status_t (*run)(void);
  psa_status_t status;
  // Copies, since the collector moves the originals.
  uint8_t *input[JOB_INPUTS];
  size_t length[JOB_INPUTS];
  uint32_t iterations;
  uint8_t output[DIGEST_BYTES];
} job;

static void checkStatus(xsMachine *the, psa_status_t status) {
  if (status != PSA_SUCCESS) xsUnknownError("cryptography failed with PSA status %d", (int)status);
}

static void releaseHash(void *hash) {
  if (hash) psa_hash_abort(hash);
  free(hash);
}

void ferry_hash_start(xsMachine *the) {
  xsResult = xsNewHostObject(releaseHash);
  psa_hash_operation_t *hash = calloc(1, sizeof *hash);
  if (!hash) checkStatus(the, PSA_ERROR_INSUFFICIENT_MEMORY);
  xsmcSetHostData(xsResult, hash);
  checkStatus(the, psa_crypto_init());
  checkStatus(the, psa_hash_setup(hash, PSA_ALG_SHA_256));
}

void ferry_hash_update(xsMachine *the) {
  psa_hash_operation_t *hash = xsmcGetHostDataValidate(xsArg(0), releaseHash);
  size_t length;
  const uint8_t *bytes = ferry_bytes(the, 1, false, &length);
  checkStatus(the, psa_hash_update(hash, bytes, length));
}

void ferry_hash_finish(xsMachine *the) {
  psa_hash_operation_t *hash = xsmcGetHostDataValidate(xsArg(0), releaseHash);
  size_t size, length;
  uint8_t *digest = ferry_bytes(the, 1, true, &size);
  checkStatus(the, psa_hash_finish(hash, digest, size, &length));
}

// Inputs: password, salt.
static psa_status_t stretch(void) {
  psa_key_derivation_operation_t derivation = psa_key_derivation_operation_init();
  psa_status_t status = psa_key_derivation_setup(&derivation, PSA_ALG_PBKDF2_HMAC(PSA_ALG_SHA_256));
  if (!status) status = psa_key_derivation_input_integer(&derivation, PSA_KEY_DERIVATION_INPUT_COST, job.iterations);
  if (!status)
    status = psa_key_derivation_input_bytes(&derivation, PSA_KEY_DERIVATION_INPUT_SALT, job.input[1], job.length[1]);
  if (!status)
    status =
        psa_key_derivation_input_bytes(&derivation, PSA_KEY_DERIVATION_INPUT_PASSWORD, job.input[0], job.length[0]);
  if (!status) status = psa_key_derivation_output_bytes(&derivation, job.output, DIGEST_BYTES);
  psa_key_derivation_abort(&derivation);
  return status;
}

// Inputs: public key, digest, signature. The first byte of the output is 1 if the signature holds.
static psa_status_t verify(void) {
  const psa_algorithm_t algorithm = PSA_ALG_ECDSA(PSA_ALG_SHA_256);
  psa_key_attributes_t attributes = psa_key_attributes_init();
  psa_set_key_type(&attributes, PSA_KEY_TYPE_ECC_PUBLIC_KEY(PSA_ECC_FAMILY_SECP_R1));
  psa_set_key_bits(&attributes, 256);
  psa_set_key_usage_flags(&attributes, PSA_KEY_USAGE_VERIFY_HASH);
  psa_set_key_algorithm(&attributes, algorithm);
  mbedtls_svc_key_id_t key;
  psa_status_t status = psa_import_key(&attributes, job.input[0], job.length[0], &key);
  if (status == PSA_SUCCESS) {
    status = psa_verify_hash(key, algorithm, job.input[1], job.length[1], job.input[2], job.length[2]);
    psa_destroy_key(key);
  }
  job.output[0] = status == PSA_SUCCESS;
  return status == PSA_ERROR_INSUFFICIENT_MEMORY ? status : PSA_SUCCESS;
}

static void releaseInputs(void) {
  for (int index = 0; index < JOB_INPUTS; index++) {
    if (job.input[index]) explicit_bzero(job.input[index], job.length[index]);
    free(job.input[index]);
    job.input[index] = NULL;
  }
}

static void work(void *) {
  job.status = job.run();
  releaseInputs();
  job.phase = DONE;
  ferry_signal(SOURCE_CRYPTO);
  vTaskDelete(NULL);
}

static void startJob(xsMachine *the, psa_status_t (*run)(void), int inputs) {
  checkStatus(the, job.phase == IDLE ? psa_crypto_init() : PSA_ERROR_BAD_STATE);
  releaseInputs();
  for (int index = 0; index < inputs; index++) {
    const uint8_t *bytes = ferry_bytes(the, index, false, &job.length[index]);
    job.input[index] = malloc(job.length[index] + 1);
    if (!job.input[index]) checkStatus(the, PSA_ERROR_INSUFFICIENT_MEMORY);
    memcpy(job.input[index], bytes, job.length[index]);
  }
  job.run = run;
  job.phase = RUNNING;
  if (xTaskCreate(work, "crypto", TASK_STACK_BYTES, NULL, TASK_PRIORITY, NULL) == pdPASS) return;
  job.phase = IDLE;
  releaseInputs();
  checkStatus(the, PSA_ERROR_INSUFFICIENT_MEMORY);
}

void ferry_stretch_start(xsMachine *the) {
  if (job.phase == IDLE) job.iterations = xsmcToInteger(xsArg(2));
  startJob(the, stretch, 2);
}

void ferry_verify_start(xsMachine *the) {
  startJob(the, verify, 3);
}

void ferry_job_finish(xsMachine *the) {
  size_t size;
  uint8_t *output = ferry_bytes(the, 0, true, &size);
  checkStatus(the, job.phase == DONE && size == DIGEST_BYTES ? PSA_SUCCESS : PSA_ERROR_BAD_STATE);
  memcpy(output, job.output, DIGEST_BYTES);
  explicit_bzero(job.output, DIGEST_BYTES);
  job.phase = IDLE;
  checkStatus(the, job.status);
}
