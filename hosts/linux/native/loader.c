/*
 * Loads the image's one module. As in the board's flash, its bytecode stays outside the heap: otherwise XS copies a
 * function's code into the heap for each closure that is made of it. String literals still allocate.
 */
#include "boot.h"
#include "engine.h"

static txByte *resident_code;

static int next_byte(void *context) {
  size_t *position = context;
  return *position < boot.image.script_length ? (uint8_t)boot.image.script[(*position)++] : C_EOF;
}

/* In the engine's table, 0 means that an ID follows, and -N that N bytes give the length of an operand. */
static size_t instruction_length(const txU1 *instruction) {
  int size = gxCodeSizes[instruction[0]];
  if (size >= 0) return size ? (size_t)size : 1 + sizeof(txID);
  size_t operand_length = 0;
  for (int at = -size; at > 0; at--) operand_length = operand_length << 8 | instruction[at];
  return 1 - size + operand_length;
}

static void make_resident(txScript *script) {
  resident_code = script->codeBuffer;
  for (txU1 *at = (txU1 *)resident_code, *end = at + script->codeSize; at < end; at += instruction_length(at))
    if (*at >= XS_CODE_CODE_1 && *at <= XS_CODE_CODE_4) *at += XS_CODE_CODE_ARCHIVE_1 - XS_CODE_CODE_1;
}

void __real_fxDeleteScript(txScript *script);

void __wrap_fxDeleteScript(txScript *script) {
  if (script && script->codeBuffer == resident_code) script->codeBuffer = NULL;
  __real_fxDeleteScript(script);
}

txID fxFindModule(txMachine *the, txSlot *realm, txID importer, txSlot *name) {
  return importer == XS_NO_ID ? fxID(the, "firmware") : XS_NO_ID;
}

void fxLoadModule(txMachine *the, txSlot *module, txID name) {
  txScript *script = fxParseScript(the, &(size_t){0}, next_byte, 0);
  if (!script) return;
  make_resident(script);
  fxResolveModule(the, module, name, script, NULL, NULL);
}
