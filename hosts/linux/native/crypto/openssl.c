#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#include "backend.h"

struct Computation {
  Algorithm algorithm;
  bool has_failed;
  EVP_MD_CTX *hash;
  uint8_t *input;
  size_t length;
};

Computation *computation_begin(Algorithm algorithm) {
  /* Another thread may be at work when the process exits, so OpenSSL must not tidy up then. */
  OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL);
  Computation *computation = calloc(1, sizeof *computation);
  if (!computation) return NULL;
  computation->algorithm = algorithm;
  if (algorithm == SHA256) {
    computation->hash = EVP_MD_CTX_new();
    computation->has_failed = !computation->hash || !EVP_DigestInit(computation->hash, EVP_sha256());
  }
  return computation;
}

void computation_feed(Computation *computation, const void *bytes, size_t length) {
  if (computation->has_failed || length == 0) return;
  if (computation->algorithm == SHA256) {
    computation->has_failed = !EVP_DigestUpdate(computation->hash, bytes, length);
    return;
  }
  uint8_t *input = OPENSSL_clear_realloc(computation->input, computation->length, computation->length + length);
  computation->has_failed = !input;
  if (!input) return;
  memcpy(input + computation->length, bytes, length);
  computation->input = input;
  computation->length += length;
}

static bool stretch(const StretchInput *input, size_t length, uint8_t *result) {
  if (length < sizeof *input || input->password_length > length - sizeof *input) return false;
  const uint8_t *password = input->password_then_salt;
  size_t salt_length = length - sizeof *input - input->password_length;
  return PKCS5_PBKDF2_HMAC((const char *)password, input->password_length, password + input->password_length,
                           salt_length, input->iterations, EVP_sha256(), RESULT_BYTES, result);
}

/* NULL if the point is not on the curve. */
static EVP_PKEY *import_key(uint8_t *point) {
  OSSL_PARAM fields[] = {OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, "prime256v1", 0),
                         OSSL_PARAM_construct_octet_string(OSSL_PKEY_PARAM_PUB_KEY, point, PUBLIC_KEY_BYTES),
                         OSSL_PARAM_construct_end()};
  EVP_PKEY *key = NULL;
  EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
  if (context && EVP_PKEY_fromdata_init(context) > 0) EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, fields);
  EVP_PKEY_CTX_free(context);
  return key;
}

/* Returns the length of the DER form, which the caller frees. */
static int encode_signature(const uint8_t *signature, uint8_t **der) {
  ECDSA_SIG *pair = ECDSA_SIG_new();
  BIGNUM *r = BN_bin2bn(signature, SIGNATURE_BYTES / 2, NULL);
  BIGNUM *s = BN_bin2bn(signature + SIGNATURE_BYTES / 2, SIGNATURE_BYTES / 2, NULL);
  int length = 0;
  if (pair && ECDSA_SIG_set0(pair, r, s)) {
    length = i2d_ECDSA_SIG(pair, der);
  } else {
    BN_free(r);
    BN_free(s);
  }
  ECDSA_SIG_free(pair);
  return length;
}

static bool signature_holds(VerifyInput *input) {
  uint8_t *der = NULL;
  int der_length = encode_signature(input->signature, &der);
  EVP_PKEY *key = input->public_key[0] == POINT_CONVERSION_UNCOMPRESSED ? import_key(input->public_key) : NULL;
  EVP_PKEY_CTX *context = key ? EVP_PKEY_CTX_new(key, NULL) : NULL;
  bool holds = context && der_length > 0 && EVP_PKEY_verify_init(context) > 0 &&
               EVP_PKEY_verify(context, der, der_length, input->digest, sizeof input->digest) == 1;
  EVP_PKEY_CTX_free(context);
  EVP_PKEY_free(key);
  OPENSSL_free(der);
  return holds;
}

static bool compute(Computation *computation, uint8_t *result) {
  switch (computation->algorithm) {
    case SHA256:
      return EVP_DigestFinal(computation->hash, result, NULL);
    case STRETCH:
      return stretch((StretchInput *)computation->input, computation->length, result);
    case VERIFY:
      result[0] = computation->length == sizeof(VerifyInput) && signature_holds((VerifyInput *)computation->input);
      return true;
  }
  return false;
}

bool computation_finish(Computation *computation, uint8_t result[RESULT_BYTES]) {
  memset(result, 0, RESULT_BYTES);
  bool succeeded = !computation->has_failed && compute(computation, result);
  EVP_MD_CTX_free(computation->hash);
  OPENSSL_clear_free(computation->input, computation->length);
  free(computation);
  return succeeded;
}
