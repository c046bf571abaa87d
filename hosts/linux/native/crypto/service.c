/* A program that does one computation, from standard input to standard output, for delegate.c. */
#include <stdio.h>

#include "backend.h"

int main(int count, char **arguments) {
  Computation *computation = count == 2 ? computation_begin(arguments[1][0]) : NULL;
  if (!computation) return 1;
  uint8_t bytes[4096];
  for (size_t length; (length = fread(bytes, 1, sizeof bytes, stdin));) computation_feed(computation, bytes, length);
  return !computation_finish(computation, bytes) || fwrite(bytes, RESULT_BYTES, 1, stdout) != 1;
}
