/* A computation is fed bytes and yields 32. Each is used by one thread at a time. */
#ifndef FERRY_CRYPTO_BACKEND_H
#define FERRY_CRYPTO_BACKEND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define RESULT_BYTES 32
#define PUBLIC_KEY_BYTES 65
#define SIGNATURE_BYTES 64

typedef enum {
  SHA256 = 'h',
  /* Fed a StretchInput. */
  STRETCH = 's',
  /* Fed a VerifyInput. The result's first byte is 1 if the signature holds. */
  VERIFY = 'v',
} Algorithm;

typedef struct {
  uint32_t iterations;
  uint32_t password_length;
  uint8_t password_then_salt[];
} StretchInput;

typedef struct {
  uint8_t public_key[PUBLIC_KEY_BYTES];
  uint8_t digest[RESULT_BYTES];
  uint8_t signature[SIGNATURE_BYTES];
} VerifyInput;

typedef struct Computation Computation;

/* NULL on failure. */
Computation *computation_begin(Algorithm algorithm);
void computation_feed(Computation *computation, const void *bytes, size_t length);
/* Frees the computation. False if any step of it failed. */
bool computation_finish(Computation *computation, uint8_t result[RESULT_BYTES]);

#endif
