// `program SCRIPT` prints a script's bytecode. `program SCRIPT BYTECODE` runs that in its place, and prints `result`.
#include "xsAll.h"

static bool has_jobs;

void fxQueuePromiseJobs(txMachine *the) { has_jobs = true; }
void fxAbort(txMachine *the, int status) { exit(100 + status); }
void *fxAllocateChunks(txMachine *the, txSize size) { return malloc(size); }
txSlot *fxAllocateSlots(txMachine *the, txSize count) { return malloc(count * sizeof(txSlot)); }
void fxFreeChunks(txMachine *the, void *chunks) { free(chunks); }
void fxFreeSlots(txMachine *the, void *slots) { free(slots); }
txID fxFindModule(txMachine *the, txSlot *realm, txID importer, txSlot *name) { return XS_NO_ID; }
void fxLoadModule(txMachine *the, txSlot *module, txID name) {}

static void replace_code(txScript *script, FILE *file) {
  script->codeSize = fread(script->codeBuffer, 1, script->codeSize, file);
}

int main(int count, char **words) {
  txCreation creation = {.initialChunkSize = 1 << 24, .incrementalChunkSize = 1 << 24, .initialHeapCount = 1 << 20,
                         .incrementalHeapCount = 1 << 20, .stackCount = 1 << 14, .initialKeyCount = 1 << 14,
                         .incrementalKeyCount = 1024, .nameModulo = 1993, .symbolModulo = 127,
                         .parserBufferSize = 1 << 21, .parserTableModulo = 1993};
  fxInitializeSharedCluster();
  txMachine *the = fxBeginHost(fxCreateMachine(&creation, "test", NULL, XS_NO_ID));
  txScript *script = fxParseScript(the, fopen(words[1], "r"), (txGetter)fgetc, mxProgramFlag | mxStrictFlag);
  if (!script) return 1;
  if (count == 2) return fwrite(script->codeBuffer, script->codeSize, 1, stdout) != 1;
  replace_code(script, fopen(words[2], "r"));
  txSlot *realm = mxModuleInstanceInternal(mxProgram.value.reference)->value.module.realm;
  fxRunScript(the, script, mxRealmGlobal(realm), NULL, mxRealmClosures(realm)->value.reference, NULL,
              mxProgram.value.reference);
  while (has_jobs) {
    has_jobs = false;
    fxRunPromiseJobs(the);
  }
  mxPush(mxGlobal);
  fxGetID(the, fxID(the, "result"));
  return puts(fxToString(the, the->stack)) < 0;
}
